"""The words and units that the page, the figures and the tables share."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Row = Mapping[str, Any]

SUPERSCRIPTS = "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
PLAIN_DIGITS = "-0123456789"


def state_of(summary: Row) -> str:
    """Return what every figure and table must say of its numbers."""
    words = ["BLINDED" if summary["blinded"] else "not blinded"]
    if summary["changed_after_unblinding"]:
        words = ["CHANGED AFTER UNBLINDING"]
    return ", ".join(words + ["simulated data"] * bool(summary["simulated"]))


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(str.maketrans(PLAIN_DIGITS, SUPERSCRIPTS))


@dataclass(frozen=True)
class Unit:
    """A unit for display: `size` stored units, which are called `stored` in a CSV header."""

    label: str = ""
    stored: str = ""
    size: float = 1.0

    @classmethod
    def for_error(cls, error: float, name: str = "e·cm", stored: str = "e_cm") -> "Unit":
        """Choose the power of ten in which `error` lies between 1 and 10."""
        power = math.floor(math.log10(error)) if error > 0 else 0
        return cls(f"{power_of_ten(power)} {name}", stored, 10.0**power)


def subrun_label(row: Row) -> str:
    return f"{row['run']}/{row['subrun']}"


def file_part(number: int, name: str) -> str:
    """Make a name safe for a file; the number keeps those apart that then look alike."""
    return "_".join([str(number), *re.findall(r"[A-Za-z0-9]+", name[:40])])


def shortened(text: str, length: int = 28) -> str:
    """Cut the middle, since long names tend to differ at their ends."""
    text = " ".join(text.split())
    half = length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"
