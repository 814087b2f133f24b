rule report:
    """Write the HTML report."""
    input:
        xedm.inputs("report"),
    output:
        report(xedm.output("report"), caption="../report/report.rst", category="Result"),
    log:
        xedm.log("report"),
    resources:
        **xedm.resources("report"),
    params:
        recipe=xedm.recipe("report"),
    run:
        xedm.run(rule, wildcards)


rule figures:
    """Draw the publication figures."""
    input:
        xedm.inputs("figures"),
    output:
        report(
            directory(xedm.output("figures")),
            patterns=["{figure}.pdf"],
            caption="../report/figures.rst",
            category="Figures",
        ),
    log:
        xedm.log("figures"),
    resources:
        **xedm.resources("figures"),
    params:
        recipe=xedm.recipe("figures"),
    run:
        xedm.run(rule, wildcards)


rule tables:
    """Export the tables as CSV and LaTeX."""
    input:
        xedm.inputs("tables"),
    output:
        report(
            directory(xedm.output("tables")),
            patterns=["{table}.csv"],
            caption="../report/tables.rst",
            category="Tables",
        ),
    log:
        xedm.log("tables"),
    resources:
        **xedm.resources("tables"),
    params:
        recipe=xedm.recipe("tables"),
    run:
        xedm.run(rule, wildcards)
