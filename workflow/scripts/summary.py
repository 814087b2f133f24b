from xedm.blinding.offset import blinding_warnings
from xedm.campaign.summary import summary_of
from xedm.pipeline.task import Task


def main(task: Task) -> None:
    summary = summary_of(task.read("limit")) | task.settings
    if "sidereal" in task.inputs:
        from xedm.campaign.sidereal import sidereal_summary

        summary["sidereal"] = sidereal_summary(task.read("sidereal"))
    summary["warnings"] = blinding_warnings(summary | task.blinding) + summary["warnings"]
    task.write_json(summary)
