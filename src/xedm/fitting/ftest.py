"""The F-test that chooses the order of a drift polynomial."""

import math

import numpy as np

from xedm.errors import XedmError
from xedm.fitting.linear import NestedFits


def significance(chi2_before: float, chi2_after: float, added: int, dof_after: int) -> float:
    """Return P, the CDF of F = (χ²_before − χ²_after)/added / (χ²_after/dof_after).

    For one or two added terms it has a closed form. That spares each fit job the import of
    scipy.special, which takes longer than its fits.
    """
    kept = min(chi2_after / chi2_before, 1.0)
    if added == 2:
        return 1 - kept ** (dof_after / 2)
    if added != 1:
        raise TypeError("the closed forms cover one or two added terms")
    # F is the square of Student's t, whose CDF is a finite series in cos²θ = kept.
    sine, cosine = math.sqrt(1 - kept), math.sqrt(kept)
    odd = dof_after % 2
    steps = np.arange(1.0 + odd, dof_after - 2, 2)
    series = 1 + float(np.cumprod(kept * steps / (steps + 1)).sum()) if dof_after > 1 else 0.0
    return 2 / math.pi * (math.asin(sine) + sine * cosine * series) if odd else sine * series


def choose_order(
    fits: NestedFits, fixed: int, p_min: float, min_order: int, max_order: int
) -> tuple[int, bool]:
    """Return the lowest order g with P(g, g+1) and P(g, g+2) below `p_min`, and whether the
    search ran into its upper end.

    The polynomial's terms follow `fixed` others. The data may end the search before `max_order`.
    """
    testable = min(fits.independent, fits.dof(0) - 1) - fixed - 2
    for order in range(min_order, min(max_order, testable) + 1):
        if _is_enough(fits, fixed + order, p_min):
            return order, min_order < order == max_order
    return max(min(max_order, testable), min_order), True


def check_orders(p_min: float, min_order: int, max_order: int) -> None:
    if not 0 < p_min < 1:
        raise XedmError(f"p_min is {p_min}; give a probability between 0 and 1.")
    if not 0 <= min_order <= max_order:
        raise XedmError(
            f"min_order is {min_order} and max_order {max_order}; "
            "they need 0 <= min_order <= max_order."
        )


def _is_enough(fits: NestedFits, count: int, p_min: float) -> bool:
    return fits.is_exact(count) or all(
        significance(fits.chi2(count), fits.chi2(count + added), added, fits.dof(count + added))
        < p_min
        for added in (2, 1)
    )
