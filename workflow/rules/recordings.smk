rule simulate:
    """Write a synthetic recording."""
    input:
        files=xedm.raw(select.files_named_in(values.simulation)),
        script=xedm.script("../scripts/simulate.py", names=lambda job: list(job.config.simulate)),
    output:
        "{root}/simulated/{name}.nc",
    log:
        "{root}/logs/simulate/{name}.log",
    group:
        "run"
    resources:
        **xedm.cost(minutes=20),
    params:
        xedm.settings(values.simulation),
    run:
        xedm.run(output)


rule ingest:
    """Calibrate a recording and form the software gradiometer."""
    input:
        raw=xedm.raw(select.its_raw_files),
        file=xedm.file("simulated/{name}.nc", of=select.its_simulation),
        script=xedm.script("../scripts/ingest.py", only_if=select.has_raw_data),
    output:
        xedm.as_cached("{root}/recordings/{run}.nc"),
    log:
        "{root}/logs/ingest/{run}.log",
    # The runs that are begun come first, while their files are still in memory.
    priority: -1
    group:
        "run"
    resources:
        **xedm.cost(minutes=2, minutes_per_gb=10),
    params:
        xedm.settings(values.recording),
    run:
        xedm.run(output)
