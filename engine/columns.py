"""Flows as tables. In each, days count from today and `deal` is a position in the netting set."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats, Ints

DAILY = 0
"""The `fixing` of an open coupon that is fixed day by day. Any other's is after today."""


class KnownFlows(NamedTuple):
    deal: Ints
    pay: Ints
    amount: Floats


class OpenCoupons(NamedTuple):
    """Payments at the end of notional x (basis x growth - 1), where the growth is yet to be fixed.

    It is that of the discount curve from start to end. An FRA's runs backwards.
    """

    deal: Ints
    fixing: Ints
    start: Ints
    end: Ints
    notional: Floats
    basis: Floats
    """All that is certain: the index's margin over that curve, and days already compounded."""


_Table = TypeVar("_Table", KnownFlows, OpenCoupons)
_DAYS, _AMOUNTS = np.empty(0, np.int64), np.empty(0)
NO_COUPONS = OpenCoupons(_DAYS, _DAYS, _DAYS, _DAYS, _AMOUNTS, _AMOUNTS)


def joined(tables: Sequence[_Table]) -> _Table:
    if len(tables) == 1:
        return tables[0]
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


def rows_of(table: _Table, chosen: NDArray[np.bool_]) -> _Table:
    columns: Iterable[Any] = table
    return type(table)(*(column[chosen] for column in columns))


def days_from(today: dt.date, columns: Iterable[Ints]) -> Ints:
    days: Ints = np.concatenate([_DAYS, *columns])
    return days - today.toordinal()


def amounts(columns: Iterable[Floats]) -> Floats:
    return np.concatenate([_AMOUNTS, *columns])


def owners(legs: Sequence[tuple[int, object]], sizes: Sequence[int]) -> tuple[Ints, Ints]:
    """For each row: its leg, and its deal."""
    leg_of = np.repeat(np.arange(len(legs)), sizes)
    return leg_of, np.array([position for position, _ in legs], np.int64)[leg_of]
