"""Settings of the average over sub-runs, of the systematic budget and of the limit."""

from collections.abc import Iterable, Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from xedm.campaign.group_names import chosen_names, column_key, derived_names
from xedm.config.section import Section

# Far above any false EDM in e·cm, and far below a table entry that lost its power of ten.
_LARGEST_E_CM = 1e-12


class Combine(Section):
    """The average over sub-runs, and its checks."""

    scale_rule: Literal["all", "pdg"] = "all"
    """The scale factor uses all sub-runs, as in the paper, or leaves out those of little weight."""
    bootstrap_samples: int = Field(10_000, ge=100, le=1_000_000)
    """How often the sub-runs are resampled."""
    seed: int = Field(0, ge=0)
    """Of the bootstrap."""
    group_by: tuple[str, ...] | None = None
    """Run-table columns and derived quantities to group by. By default, nearly all of them."""
    bins: int = Field(4, ge=2, le=100)
    """A number that takes more than twice this many values is put into this many bins."""


def check_group_by(combine: Combine, columns: Iterable[str], species: Sequence[str]) -> None:
    """Refuse a name that is neither one of the run table's further `columns` nor derived."""
    derived = derived_names(species)
    known = [*derived, *(column_key(name, derived) for name in sorted(columns))]
    chosen_names(combine.group_by or (), known)


class SystematicRow(Section):
    """One row of the budget, of one of four kinds. A bare number is a `value`."""

    value: float | None = Field(None, ge=0, le=_LARGEST_E_CM)
    """A false EDM in e·cm."""
    bound: float | None = Field(None, ge=0, le=_LARGEST_E_CM)
    """An upper bound on a false EDM in e·cm. It enters the total like a value."""
    fraction: float | None = Field(None, ge=0, le=1)
    """A fraction of the campaign's EDM, as for the uncertainty of |E|."""
    sensitivity_hz: float | None = None
    """Shift of the comagnetometer frequency per unit of `disturbance`."""
    disturbance: Literal["leakage", "charging"] | float | None = None
    """The part that reverses with the voltage: a number, or a recorded current, in pA."""
    note: str = ""
    """Where the row comes from; shown in the results."""

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, row: object) -> object:
        bare = isinstance(row, int | float | str) and not isinstance(row, bool)
        return {"value": row} if bare else row

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if (self.sensitivity_hz is None) != (self.disturbance is None):
            raise ValueError("give both sensitivity_hz and disturbance")
        kinds = (self.value, self.bound, self.fraction, self.sensitivity_hz)
        if sum(kind is not None for kind in kinds) != 1:
            raise ValueError(
                "give exactly one of value, bound, fraction, or sensitivity_hz with disturbance"
            )
        return self


class Limit(Section):
    """The limits on the EDM's magnitude."""

    cl: float = Field(0.95, gt=0.5, lt=1)
    """Confidence level, as a fraction."""
    feldman_cousins_cl: float | None = Field(None, gt=0.5, lt=1)
    """Confidence level of the Feldman–Cousins interval. By default it is `cl`."""
