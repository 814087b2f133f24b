rule blocks:
    """Fit both lines in every block."""
    input:
        recording=xedm.file("recordings/{run}.nc"),
        stored=xedm.raw(select.its_stored_blocks),
        script=xedm.script("../scripts/blocks.py"),
    output:
        "{root}/blocks/{run}.nc",
    log:
        "{root}/logs/blocks/{run}.log",
    group:
        "run"
    resources:
        **xedm.cost(minutes_per_gb=5),
    params:
        xedm.settings("blocks", values.species_to_pair, values.channels_to_combine),
    run:
        xedm.run(output)
