from xedm.pipeline.task import Task
from xedm.simulation.recording import write_recording


def main(task: Task) -> None:
    write_recording(task.output, task.settings_with_files, attrs=task.provenance)
