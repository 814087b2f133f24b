from xedm.campaign.result import final_result
from xedm.pipeline.task import Task


def main(task: Task) -> None:
    combined = task.read("campaign")
    budgets, settings = task.settings["budgets"], task.settings["limit"]
    task.write(final_result(combined, budgets, settings, blinded=combined.attrs["blinded"]))
