from xedm.pipeline.task import Task
from xedm.report.figures import write_figures
from xedm.report.results import Results


def main(task: Task) -> None:
    results = Results(task.read_json("summary"), task.inputs, task.read)
    with task.folder() as folder:
        write_figures(results, task.settings["report"], folder)
