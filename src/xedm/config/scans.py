"""The `scans` section: lists, grids and named variants of the analysis settings."""

import itertools
import json
import math
from dataclasses import dataclass
from typing import Any

from xedm.errors import XedmError

MAX_POINTS = 1000
VARIANTS = "variants"


@dataclass(frozen=True)
class ScanPoint:
    scan: str
    label: str
    changes: dict[str, Any]
    """Values by dotted key, as written in the config."""


def scan_points(name: str, scan: dict[str, Any]) -> list[ScanPoint]:
    """Expand one scan: every variant at every point of the grid of its lists."""
    axes = {key: values for key, values in scan.items() if key != VARIANTS}
    variants = scan.get(VARIANTS, {"": {}})
    for key, values in axes.items():
        if not isinstance(values, list) or not values:
            raise XedmError(
                f"scans.{name}.{key}: must be a list of values under a dotted key, as in "
                "`fit.p_min: [0.5, 0.6]`."
            )
    if not (
        scan
        and isinstance(variants, dict)
        and variants
        and all(isinstance(changes, dict) for changes in variants.values())
    ):
        raise XedmError(
            f"scans.{name}: needs lists, as in `fit.p_min: [0.5, 0.6]`, or named variants, as in "
            "`variants: {old: {fit.method: pc}}`."
        )
    if (count := len(variants) * math.prod(map(len, axes.values()))) > MAX_POINTS:
        raise XedmError(f"scans.{name}: has {count} points. Keep it to {MAX_POINTS}.")
    points = []
    for (variant, changes), values in itertools.product(
        variants.items(), itertools.product(*axes.values())
    ):
        on_grid = dict(zip(axes, values, strict=True))
        words = [variant, *(f"{key}={_as_text(value)}" for key, value in on_grid.items())]
        points.append(ScanPoint(name, ", ".join(filter(None, words)), {**changes, **on_grid}))
    return points


def _as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
