"""One entry to all estimators of a sub-run's EDM."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike

from xedm.errors import XedmError, suggestion
from xedm.fitting.result import EdmFit
from xedm.phases.series import PhaseSeries

# Method `m` is the function `fit_m` of its module. The names are spelt out, so that the workflow
# sees which code a fit depends on.
_MODULES = {
    "gpf": "xedm.fitting.gpf",
    "pc": "xedm.fitting.pc",
    "marginal": "xedm.fitting.marginal",
    "physical": "xedm.fitting.physical",
}
OPTIONS = {
    "gpf": ("p_min", "min_order", "max_order"),
    "pc": ("pattern_segments", "settle_s", "p_min", "min_order", "max_order"),
    "marginal": (),
    "physical": ("t2_s", "t1_s"),
}


def fit_edm(
    time: ArrayLike,
    phase: ArrayLike,
    phase_error: ArrayLike,
    field: ArrayLike,
    method: str = "gpf",
    *,
    piece: ArrayLike | None = None,
    **options: Any,
) -> EdmFit:
    """Return the EDM of one sub-run, in e·cm, with ω_co = +2·d·E·B̂/ħ.

    Per block: `time` is its centre in s, `phase` the comagnetometer phase there in rad (NaN to
    reject the block), `phase_error` its error up to a common factor, and `field` the mean E·B̂ in
    V/cm. Wherever `piece` changes, the phase gets a free offset. `method` is "gpf", "pc",
    "marginal" or "physical", and `options` go to it.
    """
    series = PhaseSeries.from_blocks(time, phase, phase_error, field, piece)
    return estimate(series, method, **options)


def estimate(series: PhaseSeries, method: str = "gpf", **options: Any) -> EdmFit:
    """Run one estimator. It raises UnusableSubrunError where it cannot give a sound number."""
    known = options_of(method)
    for name in options:
        if name not in known:
            mend = suggestion(name, known) if known else "It takes none."
            raise XedmError(f"Method {method} has no option {name!r}. {mend}")
    fit = getattr(import_module(_MODULES[method]), f"fit_{method}")
    return fit(series, **options)


def options_of(method: str) -> tuple[str, ...]:
    if method not in OPTIONS:
        raise XedmError(f"There is no method {method!r}. {suggestion(str(method), OPTIONS)}")
    return OPTIONS[method]
