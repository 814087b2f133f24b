from xedm.pipeline.paths import OUTPUT

# A rule with wildcards cannot be a target, so each gets one: all_blocks, all_fits and so on.
for stage in OUTPUT:

    rule:
        name:
            f"all_{stage}"
        input:
            xedm.target(stage),
