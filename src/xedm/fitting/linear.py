"""Weighted linear least squares with a free offset per piece, for a chain of nested models."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xedm.arrays import Floats, Ints

# A column of which less than this share is new adds nothing but rounding errors.
INDEPENDENT = 1e-7
_ROUNDING = 100 * np.finfo(float).eps
_CHUNK_BLOCKS = 1024


def piece_starts(piece: Ints) -> Ints:
    return np.concatenate([[0], np.flatnonzero(piece[1:] != piece[:-1]) + 1])


@dataclass(frozen=True)
class NestedFits:
    """The fits of the first 1, 2, … terms, from one QR decomposition.

    Taking each piece's weighted mean off the terms and the data equals fitting an offset per
    piece, at a cost that does not grow with their number. `count` is always a number of terms.
    """

    centred: Floats
    """The terms and, last, the data: without their offsets, and divided by the errors."""
    triangle: Floats
    first_means: Floats
    """What was taken off each row in the first piece."""
    first_weight: float
    error: Floats
    pieces: int
    independent: int
    """How many of the leading terms can be told apart, from each other and from the offsets."""
    rounding_chi2: float
    """The χ² that rounding alone can leave."""

    @classmethod
    def solve(cls, terms: Iterable[Floats], data: Floats, error: Floats, piece: Ints) -> NestedFits:
        """Fit `data` with `terms`, one row each."""
        rows = np.array([*terms, data], dtype=float)
        weight, root_weight = error**-2.0, 1 / error
        starts = piece_starts(piece)
        totals, lengths = np.add.reduceat(weight, starts), np.diff(starts, append=data.size)
        means = np.empty((len(rows), starts.size))
        # Row by row and in place: fresh memory for whole matrices costs more than the arithmetic.
        for row, mean in zip(rows, means, strict=True):
            mean[:] = np.add.reduceat(row * weight, starts) / totals
            row -= mean if starts.size == 1 else np.repeat(mean, lengths)
            row *= root_weight
        triangle = _triangle(rows)
        norms = np.sqrt((triangle**2).sum(axis=0) + means**2 @ totals)
        new = np.abs(np.diag(triangle)[:-1]) > INDEPENDENT * norms[:-1]
        independent = int(np.argmin(np.append(new, False)))
        floor = float(_ROUNDING * norms[-1]) ** 2
        return cls(rows, triangle, means[:, 0], totals[0], error, starts.size, independent, floor)

    def dof(self, count: int) -> int:
        return self.error.size - self.pieces - count

    def chi2(self, count: int) -> float:
        left = self.triangle[count:, -1]
        return float(left @ left)

    def is_exact(self, count: int) -> bool:
        """Tell whether the fit leaves nothing but rounding, as with noise-free data."""
        return self.chi2(count) <= self.rounding_chi2

    def variance_factor(self, count: int) -> float:
        """Return the reduced χ²; or 1, the stated errors, where there is no scatter to go by."""
        return 1.0 if self.is_exact(count) else self.chi2(count) / self.dof(count)

    def coefficients(self, count: int) -> Floats:
        solved = np.linalg.solve(self.triangle[:count, :count], self.triangle[:count, -1])
        return np.asarray(solved, dtype=float)

    def first_offset(self, count: int) -> float:
        return float(self.first_means[-1] - self.first_means[:count] @ self.coefficients(count))

    def residual(self, count: int) -> Floats:
        return (self.centred[-1] - self.coefficients(count) @ self.centred[:count]) * self.error

    def covariance(self, count: int) -> Floats:
        """Return it for the terms and, last, the first piece's offset, from the stated errors."""
        inverse = np.linalg.inv(self.triangle[:count, :count])
        root = np.vstack([inverse, -self.first_means[:count] @ inverse])
        covariance = root @ root.T
        covariance[-1, -1] += 1 / self.first_weight
        return covariance


def _triangle(rows: Floats) -> Floats:
    """Return the square R of the QR decomposition of `rows.T`, in chunks that fit the cache."""
    count, blocks = rows.shape
    parts = [
        np.linalg.qr(rows[:, start : start + _CHUNK_BLOCKS].T, mode="r")
        for start in range(0, blocks, _CHUNK_BLOCKS)
    ]
    return np.asarray(np.linalg.qr(np.vstack([*parts, np.zeros((count, count))]), mode="r"))
