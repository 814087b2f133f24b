"""The `blinding` section."""

from typing import Annotated

from pydantic import AfterValidator, Field

from xedm.config.section import Section


def _ordered(limits: tuple[float, float]) -> tuple[float, float]:
    if not 0 < 2 * limits[0] <= limits[1]:
        raise ValueError("give two positive magnitudes, the second at least twice the first")
    return limits


Magnitudes = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Blinding(Section):
    enabled: bool = True
    """Add a hidden EDM to the phase before any fit."""
    key: str = Field("blind.key", min_length=1)
    """The key file, outside the results. The unblinding log lies beside it."""
    range_ecm: Magnitudes = (3e-25, 3e-24)
    """Least and greatest magnitude of the offset. Read once, when the key is made."""
    sidereal_range_hz: Magnitudes = (1e-4, 1e-3)
    """The same for the sidereal search's two offsets."""
