"""Linear signals in a phase whose drift is a Gaussian process of unknown size and roughness.

With x the time scaled to [0, 1] and σ an unknown factor on the block errors,

    phase = signals + offsets + free terms + Σ b_n·P_n(x) + Σ a_k·sin(kπx) + noise,
    b_n ~ N(0, σ²/W · R^(2(g−n))),     a_k ~ N(0, 2σ²/W · (k_c/k)^slope),

where W is the sum of the weights and P_n a Legendre polynomial of unit mean square. The smooth
drift meets the noise at order g and the rough drift at mode k_c. The sine series is exact for
white frequency noise (slope 2) and for a frequency random walk (slope 4).

Signals, offsets and free terms have flat priors, so the weight of each (slope, k_c, g) is a
restricted likelihood, which no multiple of a signal can change. σ has the prior 1/σ; slope,
g and k_c have uniform ones, with all k_c below HIDDEN_CORNER lumped into one negligible drift.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from xedm.arrays import Floats, Ints
from xedm.fitting.result import UnusableSubrunError
from xedm.phases.series import PhaseSeries

SLOPES = np.array([2.0, 3.0, 4.0, 5.0])
HIDDEN_CORNER = 5.0  # the polynomials hide a rough drift with a lower k_c
CORNER_STEP = 0.1  # in ln k_c
SMOOTH_RATIO = 6.0  # R
SMOOTH_TERMS = 8
SMOOTH_STEP = 0.8  # in g
SPARE_BLOCKS = 10
_MODES_PER_REVERSAL, _FEWEST_MODES, _MOST_MODES = 3, 64, 600
_HIGHEST_ORDER = 20
_CHUNK_BLOCKS = 512


@dataclass(frozen=True)
class Posterior:
    """Of the signals' amplitudes θ, as root·θ = whitened ± 1.

    This form stays exact where the drift leaves a combination of signals all but unknown.
    """

    root: Floats
    whitened: Floats
    chi2: float
    dof: int
    residual_rad: Floats
    """Of the used blocks, from the most probable drift."""
    noise_factor: float
    slope: float
    corner_hz: float
    """Below this frequency the rough drift exceeds the noise."""
    noise_rad2_per_hz: float
    """One-sided density of the phase noise at the mean weight."""
    smooth_order: float
    distinct: float
    """The least share of a signal's norm that the free terms and earlier signals leave."""
    at_limit: bool
    """The drift is larger than the grid allows, so the error may be too small."""


@dataclass(frozen=True)
class _Layout:
    """Numbers of columns, in their order. The phase is the last column."""

    free: int
    modes: int
    smooth: int
    signals: int


def scaled_time(time_s: Floats) -> Floats:
    return (time_s - time_s[0]) / (time_s[-1] - time_s[0])


def legendre_terms(x: Floats, order: int) -> Floats:
    """Return P_0 … P_order on [0, 1] as columns, each of unit mean square."""
    return legvander(2 * x - 1, order) * np.sqrt(2 * np.arange(order + 1) + 1)


def _fill_sines(columns: Floats, x: Floats, scale: float) -> None:
    """Put scale·sin(kπx), k = 1, 2, …, in the columns; by recurrence, as sines are slow."""
    twice_cosine = 2 * np.cos(np.pi * x)
    before, mode = np.zeros_like(x), scale * np.sin(np.pi * x)
    for column in columns.T:
        column[:] = mode
        before, mode = mode, twice_cosine * mode - before


def order_needed(
    time_s: Floats, error_rad: Floats, amplitude_hz: float, decay_s: float, *, bias: float
) -> int:
    """Return the lowest order at which a frequency drift amplitude·exp(−t/decay), t counted from
    the first block, can shift no fitted signal by more than `bias` times its error."""
    drift = 2 * np.pi * amplitude_hz * decay_s * np.exp((time_s[0] - time_s) / decay_s)
    columns = np.column_stack([legendre_terms(scaled_time(time_s), _HIGHEST_ORDER), drift])
    parts = _triangle(columns / error_rad[:, None])[1:, -1]
    left = np.sqrt(np.cumsum(parts[::-1] ** 2)[::-1])
    return int(np.clip(np.count_nonzero(left > bias), 1, _HIGHEST_ORDER))


def remove_offsets(columns: Floats, weight: Floats, piece: Ints) -> Floats:
    """Remove each piece's weighted mean and scale the rows by √weight, in place."""
    starts = np.flatnonzero(np.diff(piece)) + 1
    for start, stop in zip([0, *starts], [*starts, piece.size], strict=True):
        part, share = columns[start:stop], weight[start:stop]
        part -= share @ part / share.sum()
    columns *= np.sqrt(weight)[:, None]
    return columns


def modes_for(cycles: float) -> int:
    """Return a number of modes that reaches well beyond a signal of so many cycles."""
    return int(np.clip(2 * cycles * _MODES_PER_REVERSAL, _FEWEST_MODES, _MOST_MODES))


def marginalise(
    used: PhaseSeries,
    signals: Floats,
    *,
    free_order: int,
    modes: int,
    nuisance: Floats | None = None,
    smooth_terms: int = SMOOTH_TERMS,
) -> Posterior:
    """Fit the columns of `signals` to `used`, which holds good blocks only.

    The polynomial up to `free_order` and the columns of `nuisance` are free.
    """
    nuisance = np.empty((used.time_s.size, 0)) if nuisance is None else nuisance
    free = free_order + nuisance.shape[1]
    offsets = 1 + np.count_nonzero(np.diff(used.piece))
    contrasts = used.time_s.size - offsets - free - signals.shape[1]
    if contrasts < SPARE_BLOCKS:
        raise UnusableSubrunError(
            f"it has {used.time_s.size} good blocks, and the fit needs "
            f"{used.time_s.size - contrasts + SPARE_BLOCKS} or more"
        )
    layout = _Layout(free, min(modes, contrasts // 2), smooth_terms, signals.shape[1])
    columns = _weighted_columns(used, signals, nuisance, layout)
    triangle = _triangle(columns)
    reduced, signal_root, white_estimate = _whiten_signals(triangle[free:, free:], layout)
    signal_norms = np.linalg.norm(signals / used.error_rad[:, None], axis=0)
    if not np.all(np.diag(signal_root)) or not np.all(np.diag(triangle)[:free]):
        raise UnusableSubrunError("its free offsets leave nothing of the signal to fit")
    grid = _Grid.over(layout)
    log_det, factor = _factors(reduced, layout, grid)
    fit = _average(grid.log_prior() - log_det / 2, factor, contrasts)

    slope, corner, order = np.unravel_index(fit.probability.argmax(), fit.probability.shape)
    variances = np.concatenate([grid.rough(slope)[corner], grid.smooth()[order]])
    amplitudes = np.linalg.solve(signal_root, white_estimate + fit.mean)
    coefficients, drift_terms = _drift(triangle, layout, variances, amplitudes)
    residual = columns @ np.concatenate([-coefficients, -amplitudes, [1.0]])

    whiten = np.linalg.inv(np.linalg.cholesky(fit.covariance))
    span_s = float(used.time_s[-1] - used.time_s[0])
    by_slope, by_corner, by_order = (fit.probability.sum(axes) for axes in ((1, 2), (0, 2), (0, 1)))
    return Posterior(
        root=whiten @ signal_root,
        whitened=whiten @ (white_estimate + fit.mean),
        chi2=float(residual @ residual),
        dof=round(contrasts + free - drift_terms),
        residual_rad=residual * used.error_rad,
        noise_factor=float(np.sqrt(fit.noise_variance)),
        slope=float(by_slope @ SLOPES),
        corner_hz=float(np.exp(by_corner @ np.log(grid.corners)) / (2 * span_s)),
        noise_rad2_per_hz=float(2 * fit.noise_variance * span_s / np.sum(used.error_rad**-2.0)),
        smooth_order=float(free_order + by_order @ grid.orders),
        distinct=float(np.min(np.abs(np.diag(signal_root)) / signal_norms)),
        at_limit=bool(by_corner[-1] > 0.5 or (smooth_terms > 0 and by_order[-1] > 0.5)),
    )


def _weighted_columns(
    used: PhaseSeries, signals: Floats, nuisance: Floats, layout: _Layout
) -> Floats:
    x, weight = scaled_time(used.time_s), used.error_rad**-2.0
    order = layout.free - nuisance.shape[1]
    polynomials = legendre_terms(x, order + layout.smooth)
    counts = np.cumsum([order, nuisance.shape[1], layout.modes, layout.smooth, layout.signals])
    columns = np.empty((x.size, counts[-1] + 1), order="F")
    free, given, rough, smooth, wanted, phase = np.split(columns, counts, axis=1)
    free[:], given[:], wanted[:] = polynomials[:, 1 : order + 1], nuisance, signals
    _fill_sines(rough, x, np.sqrt(2 / weight.sum()))
    smooth[:] = polynomials[:, order + 1 :] / np.sqrt(weight.sum())
    phase[:, 0] = used.phase_rad
    return remove_offsets(columns, weight, used.piece)


def _triangle(columns: Floats) -> Floats:
    """Return R of the QR decomposition. Chunks that fit the cache are far quicker."""
    from scipy.linalg.lapack import dtpqrt

    count = columns.shape[1]
    triangle = np.zeros((count, count), order="F")
    for start in range(0, len(columns), _CHUNK_BLOCKS):
        rows = columns[start : start + _CHUNK_BLOCKS]
        triangle = dtpqrt(0, min(8, count), triangle, rows, overwrite_a=True)[0]
    return triangle


def _whiten_signals(reduced: Floats, layout: _Layout) -> tuple[Floats, Floats, Floats]:
    """Make the signals orthonormal and take their least-squares fit out of the phase.

    All that follows then sees the same numbers whatever signal was added to the phase.
    """
    first = layout.modes + layout.smooth
    unit, root = np.linalg.qr(reduced[:, first:-1])
    estimate = unit.T @ reduced[:, -1]
    rest = reduced[:, -1] - unit @ estimate
    return np.column_stack([reduced[:, :first], unit, rest]), root, estimate


@dataclass(frozen=True)
class _Grid:
    """The drift models that are averaged over."""

    layout: _Layout
    corners: Floats
    orders: Floats
    """g, counted from the last free order."""

    @classmethod
    def over(cls, layout: _Layout) -> _Grid:
        visible = np.arange(np.log(HIDDEN_CORNER), np.log(3 * layout.modes), CORNER_STEP)
        corners = np.exp([0.0, *visible])
        orders = np.arange(-1.0, layout.smooth, SMOOTH_STEP) if layout.smooth else np.zeros(1)
        return cls(layout, corners, orders)

    def log_prior(self) -> Floats:
        """Over (corner, 1)."""
        return np.log([HIDDEN_CORNER, *(self.corners[1:] * CORNER_STEP)])[:, None]

    def rough(self, slope: int | np.intp) -> Floats:
        """Prior variances over (corner, mode), in units of the noise."""
        return (self.corners[:, None] / np.arange(1, self.layout.modes + 1)) ** SLOPES[slope]

    def smooth(self) -> Floats:
        """Prior variances over (order, term), in units of the noise."""
        return SMOOTH_RATIO ** (2 * (self.orders[:, None] - np.arange(1, self.layout.smooth + 1)))


def _factors(reduced: Floats, layout: _Layout, grid: _Grid) -> tuple[Floats, Floats]:
    """Return, over (slope, corner, order), ln det of the drift's covariance and the Cholesky
    factor of the products of signals and phase under that covariance."""
    modes, others = reduced[: layout.modes, : layout.modes], reduced[:, layout.modes :]
    size = others.shape[1]
    beyond = others[layout.modes :].T @ others[layout.modes :]
    # Keeps the factorisation defined for a phase without any noise.
    beyond[-1, -1] += 1e-14 * (others[:, -1] @ others[:, -1]) + 1e-60
    products, log_det = [], []
    for slope in SLOPES:
        # One decomposition serves all corners, as they only scale the covariance.
        shape = np.arange(1.0, layout.modes + 1) ** -slope
        eigenvalues, vectors = np.linalg.eigh((modes * shape) @ modes.T)
        variance = 1 + np.outer(grid.corners**slope, eigenvalues.clip(0))
        rotated = vectors.T @ others[: layout.modes]
        pairs = (rotated[:, :, None] * rotated[:, None, :]).reshape(layout.modes, -1)
        products.append(((1 / variance) @ pairs).reshape(-1, size, size) + beyond)
        log_det.append(np.log(variance).sum(axis=1))
    terms = np.arange(layout.smooth)
    precision = np.zeros((grid.orders.size, size, size))
    precision[:, terms, terms] = 1 / grid.smooth()
    factor = np.linalg.cholesky(np.array(products)[:, :, None] + precision)
    smooth_log_det = np.log(factor[..., terms, terms] ** 2 * grid.smooth()).sum(axis=-1)
    total = np.array(log_det)[:, :, None] + smooth_log_det
    return total, factor[..., layout.smooth :, layout.smooth :]


@dataclass(frozen=True)
class _Average:
    probability: Floats
    mean: Floats
    covariance: Floats
    noise_variance: float


def _average(log_scale: Floats, factor: Floats, contrasts: int) -> _Average:
    log_diagonal = np.log(np.diagonal(factor, axis1=-2, axis2=-1))
    log_weight = log_scale - log_diagonal[..., :-1].sum(-1) - contrasts * log_diagonal[..., -1]
    probability = np.exp(log_weight - log_weight.max())
    probability /= probability.sum()

    likely = probability > 1e-18
    share, factor = probability[likely], factor[likely]
    inverse = np.linalg.inv(factor[:, :-1, :-1])
    means = np.einsum("gji,gj->gi", inverse, factor[:, -1, :-1])
    noise_variance = factor[:, -1, -1] ** 2 / (contrasts - 2)
    mean = share @ means
    within = np.einsum("g,gki,gkj->ij", share * noise_variance, inverse, inverse)
    between = (means - mean).T * share @ (means - mean)
    return _Average(probability, mean, within + between, float(share @ noise_variance))


def _drift(
    triangle: Floats, layout: _Layout, variances: Floats, amplitudes: Floats
) -> tuple[Floats, float]:
    """Return the drift's coefficients under one prior, and their effective number."""
    count = layout.free + variances.size
    phase = triangle[:, -1] - triangle[:, count:-1] @ amplitudes
    prior = np.eye(count)[layout.free :] / np.sqrt(variances)[:, None]
    unit, root = np.linalg.qr(np.vstack([triangle[:, :count], prior]))
    in_data = unit[: len(triangle)]
    return np.linalg.solve(root, in_data.T @ phase), float(np.sum(in_data**2))
