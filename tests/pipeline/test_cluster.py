"""What a cluster's job does with its orders. test_installed.py tries a real Slurm."""

import shutil

from pipeline import mock_cluster


def submitted(folder):
    return (folder / "submitted.txt").read_text().splitlines()


def test_groups_run_without_snakemake_and_give_the_local_numbers(fresh, finished):
    shutil.copy(finished / "blind.key", fresh / "blind.key")
    fresh.set(cache={"keep_recordings": False}, scans={"length": {"blocks.length_s": [5, 6]}})
    options = [*mock_cluster.OPTIONS, "--precommand", f"echo >> {fresh.path.parent}/prepared"]
    fresh.run("summary", "scans", *options, before=mock_cluster.install).ok()
    same = ("edm", "stat", "subruns", "checks")
    assert [fresh.summary()[key] for key in same] == [finished.summary()[key] for key in same]
    assert not any("-m snakemake" in command for command in submitted(fresh))
    assert (fresh.path.parent / "prepared").read_text() == "\n" * len(submitted(fresh))
    assert not list((fresh / "results").glob("recordings/*"))
    assert fresh.pending() == []


def test_a_failure_holds_back_only_the_jobs_that_need_it(fresh):
    (fresh / "data/a.nc").write_bytes((fresh / "data/a.nc").read_bytes()[:1000])
    options = [*mock_cluster.OPTIONS, "--group-components", "run=2"]
    fresh.run("fits", *options, before=mock_cluster.install).refused("ingest of 'a'", "data/a.nc")
    assert len(submitted(fresh)) == 1
    assert [path.name for path in (fresh / "results").glob("fits/*")] == ["b.nc"]


def test_a_node_with_other_code_than_the_plans_makes_nothing(done):
    outcome = done.run("fits", *mock_cluster.OPTIONS, before=mock_cluster.install_with_other_code)
    outcome.refused("fits of 'a'", "not the code that was planned")
    assert not list((done / "results").glob("fits/*"))


def test_a_labs_rule_in_a_group_is_left_to_snakemake(done):
    (done / "lab.smk").write_text(
        "rule own_fits:\n"
        "    output: 'results/fits/a.nc'\n"
        "    group: 'run'\n"
        "    shell: 'echo ours > {output}'\n"
        "ruleorder: own_fits > fits\n"
    )
    done.set(extra_rules=["lab.smk"])
    done.run(
        "results/fits/a.nc", "--force", *mock_cluster.OPTIONS, before=mock_cluster.install
    ).ok()
    assert ["-m snakemake" in command for command in submitted(done)] == [True]
    assert (done / "results/fits/a.nc").read_bytes() == b"ours\n"
