"""Gauss–Newton on the projections of many blocks at once.

The unknowns are (sine amplitude, cosine amplitude, detuning) by species. The block is always
the last axis, so that each numpy call serves all blocks.
"""

from dataclasses import dataclass

import numpy as np

from xedm.arrays import Bools, Floats
from xedm.phases.basis import Basis, Projections

# Three are usual. Where the model fits badly, as for a fast decay, full steps can oscillate.
_FULL_STEPS, _MAX_ITERATIONS = 10, 200
_MAX_DETUNING_STEP = 0.5
# A step is final if it is below 1e-4 standard errors, or lost in rounding.
_FINAL_STEP_SQUARED = 1e-8
_ROUNDING_SQUARED = 1e-26


@dataclass(frozen=True)
class Solution:
    unknowns: Floats
    """(sine or cosine or detuning, species, block)"""
    inverse: Floats
    """(JᵀJ)⁻¹ as (unknown, species, unknown, species, block). The background is marginalised."""
    squares: Floats
    """r·r, as a difference of large numbers."""
    settled: Bools


def solve(basis: Basis, data: Projections, detuning: Floats) -> Solution:
    """Minimise each block's squared residual, starting from `detuning`, (species, block)."""
    species, blocks = detuning.shape
    unknowns = np.concatenate([_first_amplitudes(basis, data, detuning), detuning[None]])
    inverse = np.full((3 * species, 3 * species, blocks), np.nan)
    squares, settled = np.full(blocks, np.nan), np.zeros(blocks, bool)
    beyond_background = data.energy - (data.background**2).sum(axis=0)
    rounding = _ROUNDING_SQUARED * data.energy
    was_outside = np.zeros(blocks, bool)
    active = np.flatnonzero(np.isfinite(data.energy))
    for iteration in range(_MAX_ITERATIONS):
        if active.size == 0:
            break
        at = slice(None) if active.size == blocks else active
        matrix, gradient, explained = _normal_equations(
            basis.gram, data.series[..., at], unknowns[..., at]
        )
        regular = _invert_in_place(matrix)
        step = np.einsum("ijb,jb->ib", matrix, gradient)
        gain = np.einsum("ib,ib->b", step, gradient)
        inverse[..., at], squares[at] = matrix, beyond_background[at] - explained - gain
        if iteration >= _FULL_STEPS:
            step /= 2
        unknowns[..., at], outside = _stepped(unknowns[..., at], step, basis.reach)
        noise = np.maximum(squares[at], 0) / basis.background.grid.samples
        final = gain <= _FINAL_STEP_SQUARED * noise + rounding[at]
        settled[at] = final & regular & ~outside
        finished = final | (outside & was_outside[at])
        was_outside[at] = outside
        active = active[~finished]
    return Solution(unknowns, inverse.reshape(3, species, 3, species, blocks), squares, settled)


def series_weights(detuning: Floats, terms: int) -> Floats:
    """Return xᵏ/k! as (species, term, block)."""
    weights = np.empty((len(detuning), terms, detuning.shape[1]))
    weights[:, 0] = 1
    for k in range(1, terms):
        np.multiply(weights[:, k - 1], detuning / k, out=weights[:, k])
    return weights


def _first_amplitudes(basis: Basis, data: Projections, detuning: Floats) -> Floats:
    """Fit each line as if it were alone."""
    _, species, terms, _ = data.series.shape
    weights = series_weights(detuning, terms)
    own = np.einsum("pskst->pskt", basis.gram.reshape(2, species, terms, species, terms))
    norms = np.einsum("skb,pskb->psb", weights, own @ weights)
    overlaps = np.einsum("skb,pskb->psb", weights, data.series)
    return overlaps / np.maximum(norms, 1e-9)


def _normal_equations(
    gram: Floats, series: Floats, unknowns: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return JᵀJ, Jᵀr, and the part of the signal's energy that the lines explain so far."""
    _, species, terms, blocks = series.shape
    amplitudes = unknowns[:2]
    # Each line's weights, and their derivatives by the detuning.
    vectors = np.zeros((2, species, terms, blocks))
    vectors[0] = series_weights(unknowns[2], terms)
    vectors[1, :, 1:] = vectors[0, :, :-1]
    by_species = gram.reshape(2, species * terms, species, terms).transpose(0, 2, 1, 3)
    matrix = np.zeros((3, species, 3, species, blocks))
    gradient = np.zeros((3, species, blocks))
    explained = np.zeros(blocks)
    for parity, amplitude in enumerate(amplitudes):
        mapped = (by_species[parity] @ vectors).reshape(2, species, species, terms, blocks)
        products = np.einsum("iskb,jtskb->isjtb", vectors, mapped)
        overlaps = np.einsum("iskb,skb->isb", vectors, series[parity])
        left = overlaps - np.einsum("istb,tb->isb", products[:, :, 0], amplitude)
        explained += (amplitude * (overlaps[0] + left[0])).sum(axis=0)
        gradient[parity] = left[0]
        gradient[2] += amplitude * left[1]
        matrix[parity, :, parity] = products[0, :, 0]
        matrix[parity, :, 2] = products[0, :, 1] * amplitude
        matrix[2, :, parity] = products[1, :, 0] * amplitude[:, None]
        matrix[2, :, 2] += products[1, :, 1] * amplitude * amplitude[:, None]
    size = 3 * species
    return matrix.reshape(size, size, blocks), gradient.reshape(size, blocks), explained


def _invert_in_place(matrix: Floats) -> Bools:
    """Gauss–Jordan elimination, which positive definite matrices allow without pivoting.

    An unknown that the data leave open is held fixed, and its block reported as not regular.
    """
    smallest = 1e-13 * np.einsum("iib->ib", matrix) + 1e-200
    regular = np.ones(matrix.shape[-1], bool)
    for k in range(len(matrix)):
        determined = matrix[k, k] > smallest[k]
        regular &= determined
        reciprocal = 1 / np.where(determined, matrix[k, k], np.inf)
        column = matrix[:, k].copy()
        column[k] = 0
        matrix[:, k] = 0
        matrix[k, k] = 1
        matrix[k] *= reciprocal
        matrix -= column[:, None] * matrix[k]
    return regular


def _stepped(unknowns: Floats, step: Floats, reach: float) -> tuple[Floats, Bools]:
    """Take the step, but stay where the series is exact; tell which blocks wanted to leave."""
    step = step.reshape(unknowns.shape)
    damping = _MAX_DETUNING_STEP / np.maximum(np.abs(step[2]), _MAX_DETUNING_STEP)
    moved = unknowns + step * damping
    outside = (np.abs(moved[2]) > reach).any(axis=0)
    np.clip(moved[2], -reach, reach, out=moved[2])
    return moved, outside
