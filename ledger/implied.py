"""Implied hurdle rates, from the profile of EC that each valuation keeps. Nothing is simulated."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Floats
from engine.hurdle import HIGHEST_RATE, CapitalProfile, implied_hurdle_rate
from ledger.events.event_reversed import EventReversed
from ledger.facts import Marks
from ledger.history import Record, Trade

# KVA is tabulated once for each valuation, so that a block of many deals costs little more than
# one. Rates 4% apart are read between to about a tenth of a basis point.
_RATES = np.concatenate([[0.0], np.geomspace(0.001, HIGHEST_RATE, 236)])


@dataclass(frozen=True)
class Charge:
    """What some trades paid towards capital, and what they would have had to. In minor units."""

    margin: int = 0
    """The clean value and the upfront, less the change in CA."""
    rates: Floats = field(default_factory=lambda: _RATES)
    kva: Floats = field(default_factory=lambda: np.zeros_like(_RATES))
    """The change in KVA at each of those hurdle rates."""

    def __add__(self, other: "Charge") -> "Charge":
        rates = np.union1d(self.rates, other.rates)
        own, others = (np.interp(rates, part.rates, part.kva) for part in (self, other))
        return Charge(self.margin + other.margin, rates, own + others)

    def implied_rate(self) -> float | None:
        """The hurdle rate at which the FTP would have been what was charged."""
        return implied_hurdle_rate(lambda h: float(np.interp(h, self.rates, self.kva)), self.margin)


def capital_profile(marks: Marks) -> CapitalProfile:
    return CapitalProfile(marks.years, marks.ec_profile, marks.figures["kva"], marks.hurdle_rate)


def standing_charges(records: Iterable[Record]) -> list[tuple[Trade, Charge]]:
    """Those of a period, but for the trades that were reversed within it."""
    standing: dict[str, tuple[Trade, Charge]] = {}
    for record in records:
        standing |= {trade.event.id: (trade, charge) for trade, charge in charges(record)}
        if isinstance(record.events[0], EventReversed):
            standing.pop(record.events[0].event, None)
    return list(standing.values())


def charges(record: Record) -> Iterator[tuple[Trade, Charge]]:
    """A block's change in KVA is shared among its deals at every rate as it was when booked."""
    if not (record.trades and record.before):
        return
    rates = np.union1d(_RATES, [record.marks.hurdle_rate])
    before, after = (
        np.array([profile.kva_at(rate) for rate in rates.tolist()])
        for profile in map(capital_profile, (record.before.marks, record.marks))
    )
    shares = np.array([trade.price.kva for trade in record.trades], np.float64)
    weights = np.abs(shares) if shares.any() else np.ones(len(shares))
    # Dividing by the block's own change would fail for a trade and its hedge, where it is nil.
    growth = after / (record.marks.figures["kva"] or 1)
    remainder = (after - before - shares.sum() * growth) / weights.sum()
    for trade, share, weight in zip(record.trades, shares, weights, strict=True):
        margin = trade.event.day_one(trade.price, record.portfolio.currency) + trade.price.kva
        yield trade, Charge(margin, rates, share * growth + weight * remainder)
