rule simulate:
    """Write a synthetic recording."""
    input:
        xedm.inputs("simulate"),
    output:
        xedm.output("simulate"),
    log:
        xedm.log("simulate"),
    resources:
        **xedm.resources("simulate"),
    params:
        recipe=xedm.recipe("simulate"),
    run:
        xedm.run(rule, wildcards)


rule ingest:
    """Calibrate a recording and form the software gradiometer."""
    input:
        xedm.inputs("ingest"),
    output:
        xedm.as_cached(xedm.output("ingest")),
    log:
        xedm.log("ingest"),
    resources:
        **xedm.resources("ingest"),
    params:
        recipe=xedm.recipe("ingest"),
    run:
        xedm.run(rule, wildcards)
