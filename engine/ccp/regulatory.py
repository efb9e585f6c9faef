"""Regulatory capital, from exposures at default (EAD). The last axis runs over members."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from engine.arrays import Floats

_CAPITAL_RATIO = 0.08
_LOWEST_PD = 0.0003
"""Basel's floor. Far below it, the maturity adjustment changes sign."""
_CVA_WEIGHTS = {0.0: 0.007, 0.0006: 0.008, 0.0017: 0.01, 0.0106: 0.02, 0.0371: 0.03, 0.1281: 0.1}
"""By the one-year default probability from which each applies."""
_CVA_QUANTILE = 2.33


def ratio(part: Floats, whole: Floats) -> Floats:
    """Zero where there is nothing to share."""
    return np.asarray(np.divide(part, whole, out=np.zeros_like(whole), where=whole > 0))


def k_ccp(eads: Floats) -> Floats:
    """What the house would hold against its members, were it a bank."""
    return np.asarray(0.2 * _CAPITAL_RATIO * eads.sum(axis=-1))


def k_cm(house_capital: Floats, contribution: Floats, resources: Floats) -> Floats:
    """What a member holds against its contribution. `resources` are the fund and the equity."""
    cover = ratio(house_capital, resources)
    return np.asarray(contribution * np.maximum(cover, 0.02 * _CAPITAL_RATIO))


def default_weight(pd: ArrayLike, recovery: ArrayLike, years: ArrayLike) -> Floats:
    """w: capital for each unit of EAD, by the internal ratings formula."""
    pd = np.maximum(np.asarray(pd, float), _LOWEST_PD)
    blend = np.expm1(-50 * pd) / np.expm1(-50)
    correlation = 0.12 * blend + 0.24 * (1 - blend)
    stressed = ndtr((ndtri(pd) + np.sqrt(correlation) * ndtri(0.999)) / np.sqrt(1 - correlation))
    slope = (0.11852 - 0.05478 * np.log(pd)) ** 2
    maturity = (1 + (np.clip(years, 1, 5) - 2.5) * slope) / (1 - 1.5 * slope)
    return np.asarray((1 - np.asarray(recovery, float)) * (stressed - pd) * maturity)


def k_ccr(eads: Floats, weights: Floats) -> Floats:
    """Against the counterparties' defaults."""
    return np.asarray(_CAPITAL_RATIO * 12.5 * np.sum(weights * eads, axis=-1))


def cva_weight(pd: ArrayLike) -> Floats:
    band = np.searchsorted(list(_CVA_WEIGHTS), np.asarray(pd, float), side="right") - 1
    return np.asarray(np.array(list(_CVA_WEIGHTS.values()))[band])


def k_cva(eads: Floats, pd: ArrayLike, years: ArrayLike) -> tuple[Floats, Floats]:
    """Against moves of CVA: by the standardised formula, and by its limit for many names."""
    weighted = cva_weight(pd) * eads * -np.expm1(-0.05 * np.asarray(years, float)) / 0.05
    shared = 0.5 * weighted.sum(axis=-1)
    exact = np.sqrt(shared**2 + 0.75 * np.sum(weighted**2, axis=-1))
    return _CVA_QUANTILE * exact, _CVA_QUANTILE * shared
