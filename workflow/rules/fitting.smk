rule fits:
    """Fit the EDM of each sub-run."""
    input:
        xedm.inputs("fits"),
    output:
        xedm.output("fits"),
    log:
        xedm.log("fits"),
    resources:
        **xedm.resources("fits"),
    params:
        recipe=xedm.recipe("fits"),
    run:
        xedm.run(rule, wildcards)


rule diagnostics:
    """Check each sub-run's stability, and compare the estimators."""
    input:
        xedm.inputs("diagnostics"),
    output:
        xedm.output("diagnostics"),
    log:
        xedm.log("diagnostics"),
    resources:
        **xedm.resources("diagnostics"),
    params:
        recipe=xedm.recipe("diagnostics"),
    run:
        xedm.run(rule, wildcards)
