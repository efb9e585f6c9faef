"""A CCP's default fund and its waterfall. Arrays end in [member], and may hold many scenarios."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Floats
from engine.clearing.terms import FundSizing

EAD_ALPHA, EAD_MONTHS = 1.4, 12
"""The regulatory EAD is alpha times the mean effective exposure over so many months."""
EQUITY_PER_EAD = 0.25 * 0.2 * 0.08
"""A quarter of K_ccp, which is 8% of the members' exposures at a risk weight of 20%."""


class Waterfall(NamedTuple):
    """Who bears the defaulters' debt. The four layers sum to it."""

    margin: Floats
    """By member: what is used of a defaulter's initial margin."""
    contribution: Floats
    """By member: likewise of its contribution to the fund."""
    equity: Floats
    """What the CCP pays."""
    refills: Floats
    """By member: what a survivor pays."""


def fund_size(exposures: ArrayLike, sizing: FundSizing = "cover_two") -> Floats:
    """From the live members' exposures at default; give zero for the others."""
    given = np.asarray(exposures, np.float64)
    padded = np.concatenate([np.zeros((*given.shape[:-1], 3)), given], axis=-1)
    third, second, first = np.moveaxis(np.sort(padded, axis=-1)[..., -3:], -1, 0)
    size: Floats = np.maximum(first, second + third) if sizing == "emir" else first + second
    return size


def pro_rata(amount: ArrayLike, weights: ArrayLike) -> Floats:
    """An amount shared among the members. Nothing is shared where no one has a weight."""
    given = np.asarray(weights, np.float64)
    total = given.sum(axis=-1, keepdims=True)
    parts: Floats = np.asarray(amount)[..., None] * given / np.where(total > 0, total, 1.0)
    return parts


def waterfall(
    owed: ArrayLike,
    margins: ArrayLike,
    contributions: ArrayLike,
    defaulted: ArrayLike,
    equity: ArrayLike,
) -> Waterfall:
    """`owed` is what each member owes at its close-out, beyond its variation margin.

    Defaulters do not net against each other, nothing is recovered, and the survivors pay in
    proportion to their contributions, with no cap. If they have none, the CCP pays it all.
    """
    debt = np.where(defaulted, np.maximum(owed, 0.0), 0.0)
    margin = np.minimum(debt, margins)
    contribution = np.minimum(debt - margin, contributions)
    breach = (debt - margin - contribution).sum(axis=-1)
    survivors = np.where(defaulted, 0.0, contributions)
    paid = np.where(survivors.sum(axis=-1) > 0, np.minimum(breach, equity), breach)
    return Waterfall(margin, contribution, paid, pro_rata(breach - paid, survivors))
