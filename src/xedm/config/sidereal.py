"""Settings of the sidereal search."""

from datetime import UTC, datetime
from typing import Annotated

from pydantic import Field, field_validator

from xedm.config.section import Section
from xedm.constants import SIDEREAL_DAY_S

Lifetime = Annotated[float, Field(ge=100, le=1e7)]


class Sidereal(Section):
    """A search for a periodic comagnetometer frequency that all runs share."""

    period_s: float = Field(SIDEREAL_DAY_S, ge=100, le=1e9)
    """The period searched for; one sidereal day by default."""
    epoch: datetime = datetime(2000, 1, 1, 12, tzinfo=UTC)
    """When the cosine is at its maximum; UTC unless it names a zone."""
    odd_in_b: bool = True
    """The signal changes sign with `b_direction`, as a field that couples to the spin does."""
    drift_hz: float = Field(1e-5, gt=0, le=1e-2)
    """The largest smooth drift to allow for, as an exponential's amplitude. It sets the order."""
    drift_time_s: Lifetime = 8000.0
    """The shortest time constant of that exponential."""
    order: int | None = Field(None, ge=1, le=20)
    """Fix the order of each sub-run's free polynomial. Too low an order biases the result."""
    decay_times_s: list[Lifetime] = Field(default_factory=list, max_length=8)
    """Time constants of exponentials to leave free too, where the drift's form is known."""

    @field_validator("epoch")
    @classmethod
    def _in_utc(cls, moment: datetime) -> datetime:
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)

    @field_validator("decay_times_s")
    @classmethod
    def _distinct(cls, times_s: list[float]) -> list[float]:
        return sorted(set(times_s))
