"""What happened to a recording, as listed in the results."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xedm.arrays import Variable, variable


@dataclass(frozen=True, order=True)
class Event:
    start_s: float
    stop_s: float
    kind: str
    note: str


def event_variables(events: Iterable[Event]) -> dict[str, Variable]:
    ordered = sorted(events)
    return {
        "event_kind": variable("event", np.array([e.kind for e in ordered], dtype=str)),
        "event_start": variable("event", np.array([e.start_s for e in ordered], dtype=float), "s"),
        "event_stop": variable("event", np.array([e.stop_s for e in ordered], dtype=float), "s"),
        "event_note": variable("event", np.array([e.note for e in ordered], dtype=str)),
    }
