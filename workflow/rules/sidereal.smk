rule sidereal_run:
    """Find what one run knows of the sidereal amplitudes."""
    input:
        xedm.inputs("sidereal_run"),
    output:
        xedm.output("sidereal_run"),
    log:
        xedm.log("sidereal_run"),
    resources:
        **xedm.resources("sidereal_run"),
    params:
        recipe=xedm.recipe("sidereal_run"),
    run:
        xedm.run(rule, wildcards)


rule sidereal:
    """Combine the runs' sidereal amplitudes."""
    input:
        xedm.inputs("sidereal"),
    output:
        xedm.output("sidereal"),
    log:
        xedm.log("sidereal"),
    resources:
        **xedm.resources("sidereal"),
    params:
        recipe=xedm.recipe("sidereal"),
    run:
        xedm.run(rule, wildcards)
