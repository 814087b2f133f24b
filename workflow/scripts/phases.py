from xedm.blinding.key import read_key
from xedm.blinding.offset import blind
from xedm.phases.comagnetometer import build_phase
from xedm.pipeline.task import Task


def main(task: Task) -> None:
    settings = task.settings
    phases = build_phase(
        task.read("blocks"),
        settings["phase"],
        settings["species"],
        b_direction=settings["b_direction"],
        gap_mm=settings["gap_mm"],
        vetoes=settings["vetoes"],
    )
    if settings["blinded"]:
        task.write(blind(phases, read_key(task.key_path)))
    else:
        task.write(phases.with_attrs(blinded=False, revision=settings["revision"]))
