rule paper_study:
    """Run one part of the paper's simulation studies."""
    input:
        xedm.inputs("paper_study"),
    output:
        xedm.output("paper_study"),
    log:
        xedm.log("paper_study"),
    resources:
        **xedm.resources("paper_study"),
    params:
        recipe=xedm.recipe("paper_study"),
    run:
        xedm.run(rule, wildcards)


rule paper:
    """Set our simulations beside the paper's."""
    input:
        xedm.inputs("paper"),
    output:
        directory(xedm.output("paper")),
    log:
        xedm.log("paper"),
    resources:
        **xedm.resources("paper"),
    params:
        recipe=xedm.recipe("paper"),
    run:
        xedm.run(rule, wildcards)


rule coverage_point:
    """Test the estimators on one drift family and segment length."""
    input:
        xedm.inputs("coverage_point"),
    output:
        xedm.output("coverage_point"),
    log:
        xedm.log("coverage_point"),
    resources:
        **xedm.resources("coverage_point"),
    params:
        recipe=xedm.recipe("coverage_point"),
    run:
        xedm.run(rule, wildcards)


rule coverage:
    """Tabulate the estimators' bias, scatter and coverage."""
    input:
        xedm.inputs("coverage"),
    output:
        directory(xedm.output("coverage")),
    log:
        xedm.log("coverage"),
    resources:
        **xedm.resources("coverage"),
    params:
        recipe=xedm.recipe("coverage"),
    run:
        xedm.run(rule, wildcards)
