"""Settings of the fit of each sub-run, and of the laboratory's place."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from xedm.config.section import Section

_Seconds = Annotated[float, Field(gt=0)]


class Fit(Section):
    """The estimator of each sub-run's EDM."""

    method: Literal["gpf", "pc", "marginal", "physical"] = "gpf"
    """Global phase fit, pattern combination, marginalised drift, or exponential drift."""
    p_min: float = Field(0.6, gt=0, lt=1)
    """F-test threshold of `gpf` and `pc`; a lower one gives higher polynomial orders."""
    min_order: int = Field(4, ge=0, le=60)
    """Lowest order of the drift polynomial of `gpf` and `pc`."""
    max_order: int = Field(20, ge=0, le=60)
    """Highest order of the drift polynomial of `gpf` and `pc`. Reaching it is flagged."""
    sign: Literal[1, -1] = 1
    """1 reports d with ω_co = +2·d·E·B̂/ħ, ω being the positive frequencies; -1 reports −d."""
    find_subruns: bool = False
    """Split each row that has no `start_s` and `stop_s` into sub-runs, by its voltage pattern."""
    pattern_segments: Literal[2, 4, 8, 16, 32, 64] = 4
    """`pc`: live segments in one pattern; 4 is + − − +."""
    settle_s: float = Field(0.0, ge=0)
    """`pc`: time cut from the start of each segment, besides the ramp."""
    t2_s: tuple[_Seconds, ...] = Field((), max_length=2)
    """`physical`: T2 of both species, or of each. By default each sub-run's own are fitted."""
    t1_s: tuple[_Seconds, ...] = Field((), max_length=2)
    """`physical`: up to two T1, each adding an exponential to the drift."""

    @field_validator("t2_s", "t1_s", mode="before")
    @classmethod
    def _one_or_several(cls, times: object) -> object:
        if times is None:
            return ()
        return times if isinstance(times, list | tuple) else (times,)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_order > self.max_order:
            raise ValueError(
                f"min_order ({self.min_order}) is above max_order ({self.max_order}); "
                "lower the one or raise the other"
            )
        return self


class Site(Section):
    """The magnetic field's direction on Earth. It enters the drift plot only, never the EDM."""

    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """North is positive. Without it, Earth's rotation is left in the plot."""
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    """Where B points in runs with `b_direction` +1, clockwise from geographic north."""
    elevation_deg: float = Field(0.0, ge=-90, le=90)
    """How far that B points above the horizon."""
    gamma_signs: tuple[Literal[1, -1], Literal[1, -1]] = (-1, -1)
    """Signs of the probe's and the reference's gyromagnetic ratio."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.latitude_deg is None) != (self.azimuth_deg is None):
            raise ValueError("give both latitude_deg and azimuth_deg, or neither")
        return self
