rule campaign:
    """Average the sub-runs."""
    input:
        xedm.inputs("campaign"),
    output:
        xedm.output("campaign"),
    log:
        xedm.log("campaign"),
    resources:
        **xedm.resources("campaign"),
    params:
        recipe=xedm.recipe("campaign"),
    run:
        xedm.run(rule, wildcards)


rule limit:
    """Add the systematic budget, and set the limit unless blinded."""
    input:
        xedm.inputs("limit"),
    output:
        xedm.output("limit"),
    log:
        xedm.log("limit"),
    resources:
        **xedm.resources("limit"),
    params:
        recipe=xedm.recipe("limit"),
    run:
        xedm.run(rule, wildcards)


rule scans:
    """Collect the points of all scans."""
    input:
        xedm.inputs("scans"),
    output:
        xedm.output("scans"),
    log:
        xedm.log("scans"),
    resources:
        **xedm.resources("scans"),
    params:
        recipe=xedm.recipe("scans"),
    run:
        xedm.run(rule, wildcards)


rule check:
    """On unblinding: check that blinded minus open is the offset."""
    input:
        xedm.inputs("check"),
    output:
        xedm.output("check"),
    log:
        xedm.log("check"),
    resources:
        **xedm.resources("check"),
    params:
        recipe=xedm.recipe("check"),
    run:
        xedm.run(rule, wildcards)


rule summary:
    """Write the result as JSON."""
    input:
        xedm.inputs("summary"),
    output:
        report(xedm.output("summary"), caption="../report/summary.rst", category="Result"),
    log:
        xedm.log("summary"),
    resources:
        **xedm.resources("summary"),
    params:
        recipe=xedm.recipe("summary"),
    run:
        xedm.run(rule, wildcards)
