from xedm.campaign.average import combine_runs
from xedm.pipeline.task import Task


def main(task: Task) -> None:
    task.write(combine_runs(task.read_all("fits"), task.settings["runs"], task.settings["combine"]))
