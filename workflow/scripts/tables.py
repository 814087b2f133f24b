from xedm.pipeline.task import Task
from xedm.report.results import Results
from xedm.report.tables import write_tables


def main(task: Task) -> None:
    results = Results(task.read_json("summary"), task.inputs, task.read)
    with task.folder() as folder:
        write_tables(results, folder)
