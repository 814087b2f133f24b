"""The EDM with the drift marginalised as a random process; see `marginal_model`."""

import numpy as np

from xedm.arrays import Floats
from xedm.fitting.global_fit import usable_blocks
from xedm.fitting.linear import INDEPENDENT
from xedm.fitting.marginal_model import Posterior, marginalise, modes_for
from xedm.fitting.result import EdmFit, UnusableSubrunError
from xedm.phases.series import PhaseSeries

FREE_ORDER = 4
REFERENCE_HZ = 1e-3
"""Where the drift's spectral density is quoted."""


def fit_marginal(series: PhaseSeries) -> EdmFit:
    """Return the posterior mean and standard deviation of the EDM.

    `chi2`, `dof` and the residual belong to the most probable drift; `dof` is the number of good
    blocks less the effective number of parameters. `extras` describes the drift that was learnt:

    - drift_density_hz_per_sqrt_hz: one-sided amplitude density of the rough part of the
      comagnetometer frequency at 1 mHz;
    - drift_slope_1: its phase spectrum falls as f^−slope (2 white frequency noise, 3 flicker,
      4 random walk);
    - drift_corner_hz: below this frequency it exceeds the phase noise;
    - smooth_order_1: the polynomial order at which the smooth part meets the noise;
    - noise_factor_1: the white scatter over the stated block errors.
    """
    used = usable_blocks(series, 1 + FREE_ORDER)
    modes = modes_for(field_cycles(used.field_v_per_cm))
    posterior = marginalise(used, used.edm_phase[:, None], free_order=FREE_ORDER, modes=modes)
    if not posterior.distinct > INDEPENDENT:
        raise UnusableSubrunError(
            "its good blocks cannot tell the EDM function from the drift and the free offsets"
        )
    residual_rad = np.full(series.time_s.shape, np.nan)
    residual_rad[series.good] = posterior.residual_rad
    return EdmFit(
        method="marginal",
        edm=float(posterior.whitened[0] / posterior.root[0, 0]),
        stat=float(1 / abs(posterior.root[0, 0])),
        chi2=posterior.chi2,
        dof=posterior.dof,
        residual_rad=residual_rad,
        flags=("drift_at_limit",) if posterior.at_limit else (),
        extras=_learnt(posterior),
    )


def field_cycles(field: Floats) -> float:
    """Count the field's swings between its lowest and its highest quarter."""
    known = field[np.isfinite(field)]
    centred = known - (known.max() + known.min()) / 2
    side = np.sign(centred[np.abs(centred) > centred.max() / 2])
    return np.count_nonzero(np.diff(side)) / 2


def _learnt(posterior: Posterior) -> dict[str, float]:
    over_noise = (posterior.corner_hz / REFERENCE_HZ) ** posterior.slope
    density = REFERENCE_HZ * float(np.sqrt(posterior.noise_rad2_per_hz * over_noise))
    return {
        "drift_density_hz_per_sqrt_hz": density,
        "drift_slope_1": posterior.slope,
        "drift_corner_hz": posterior.corner_hz,
        "smooth_order_1": posterior.smooth_order,
        "noise_factor_1": posterior.noise_factor,
    }
