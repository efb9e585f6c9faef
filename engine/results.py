"""What a valuation gives: amounts in the book's currency, discounted to today."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

METHOD_VERSION = 6
"""Raised by any change that moves a figure."""

FIGURES = (
    "mtm",
    "cva",
    "fva",
    "mva",
    "ca",
    "ec",
    "kva",
    "dva",
    "fda",
    "mda",
    "cl",
    "ftd_cva",
    "ftd_dva",
    "fva_gross",
    "fva_rc_only",
    "kva_shareholders",
    "kva_creditors",
    "ccva",
    "cmva",
)


@dataclass(frozen=True)
class NettingSetFigures:
    mtm: float
    """The clean value. In close-out it is the claim, and not part of the book's `mtm`."""
    cva: float
    mva: float
    dva: float
    ftd_cva: float
    ftd_dva: float
    cva_standard_error: float
    funded_margin: float
    """The initial margin that bears the bank's spread today. A specialist lender charges on less
    than is posted."""


@dataclass(frozen=True)
class ServiceFigures:
    """Of a clearing service. The last five are what its rules ask for today."""

    ccva: float
    """The bank's share of the CCP's losses, and its losses on the clients that it clears there."""
    cmva: float
    client_cva: float
    """The part of `ccva` that is due to those clients."""
    fund_mva: float
    """The part of `cmva` that funds the contribution."""
    ccva_standard_error: float
    cmva_standard_error: float
    initial_margin: float
    client_initial_margin: float
    fund: float
    contribution: float
    equity: float


@dataclass(frozen=True)
class Valuation:
    mtm: float
    cva: float
    fva: float
    mva: float
    ca: float
    ec: float
    kva: float
    dva: float
    fda: float
    mda: float
    cl: float
    ftd_cva: float
    ftd_dva: float
    fva_gross: float
    fva_rc_only: float
    kva_shareholders: float
    kva_creditors: float
    standard_errors: dict[str, float]
    """By the names in `FIGURES`."""
    netting_sets: dict[str, NettingSetFigures]
    profiles: dict[str, list[float]]
    """`years` from today, and at each the mean of mtm, cva, fva, mva, ec, kva and borrowing."""
    batches: dict[str, list[float]]
    """Each figure on independent batches of paths, for the error of a difference."""
    inputs: str
    """The digest of the portfolio."""
    method_version: int
    backend: str
    paths: int
    seed: int
    ccva: float = 0.0
    cmva: float = 0.0
    """The parts of `cva` and `mva` that lie in the sets with `cleared_at`."""
    services: dict[str, ServiceFigures] = field(default_factory=dict)


@dataclass(frozen=True)
class Share:
    """A deal's or a netting set's part of the book's figures."""

    cva: float
    fva: float
    mva: float
    kva: float


def standard_error(batches: Sequence[float]) -> float:
    """Of the mean of a figure's batches."""
    return statistics.stdev(batches) / math.sqrt(len(batches))
