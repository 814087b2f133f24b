from xedm.campaign.scan import collect_scans
from xedm.campaign.summary import summary_of
from xedm.pipeline.task import Task


def main(task: Task) -> None:
    points = task.settings["points"]
    summaries = [summary_of(task.read(f"limit/{number}")) for number in range(len(points))]
    task.write(collect_scans(points, summaries))
