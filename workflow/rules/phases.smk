rule blocks:
    """Fit both lines in every block."""
    input:
        xedm.inputs("blocks"),
    output:
        xedm.output("blocks"),
    log:
        xedm.log("blocks"),
    # Straight after ingest the signal is still in memory, and a temporary copy can go early.
    priority: 1
    resources:
        **xedm.resources("blocks"),
    params:
        recipe=xedm.recipe("blocks"),
    run:
        xedm.run(rule, wildcards)


rule phases:
    """Unwrap, form the comagnetometer phase and blind it."""
    input:
        xedm.inputs("phases"),
    output:
        xedm.output("phases"),
    log:
        xedm.log("phases"),
    resources:
        **xedm.resources("phases"),
    params:
        recipe=xedm.recipe("phases"),
    run:
        xedm.run(rule, wildcards)
