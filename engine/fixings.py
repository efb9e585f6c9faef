"""Where the fixing of a reset that is not in the future comes from."""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from engine.arrays import Floats, Ints
from engine.errors import Problem, Refusal
from engine.portfolio import Portfolio
from engine.products.legs import Leg

EVERY_DEAL = ""
"""Stands for the deal where an overnight rate is implied: that is kept once, for the whole book."""
_DAYS_NAMED = 4


def implied_name(index: str) -> str:
    """The name under which the market keeps the implied rates of an overnight index."""
    return f"{index} (implied)"


class ImpliedFixing(NamedTuple):
    """A reset of today's that the market does not quote, taken from today's curve or spot."""

    deal: str
    index_name: str
    date: dt.date
    rate: float


class Gap(NamedTuple):
    """Fixings of an overnight index that are missing, and the deals that need any of them."""

    index_name: str
    days: list[dt.date]
    deals: list[str]


class MissingFixings(Refusal):
    """It keeps its gaps, so that those of many netting sets can be told as one."""

    resets: Sequence[Problem] = ()
    gaps: Sequence[Gap] = ()

    @classmethod
    def of(cls, resets: Sequence[Problem], gaps: Sequence[Gap]) -> "MissingFixings":
        refusal = cls(*dict.fromkeys(resets), *_gap_problems(gaps))
        refusal.resets, refusal.gaps = resets, gaps
        return refusal


class Priced(Protocol):
    """What pricing needs of a deal."""

    @property
    def name(self) -> str: ...

    @property
    def legs(self) -> tuple[Leg, ...]: ...

    @property
    def implied_fixings(self) -> Mapping[tuple[str, dt.date], float]: ...


class Fixings:
    """Looks fixings up for a netting set's deals, and notes those implied and those missing."""

    def __init__(self, deals: Sequence[Priced], portfolio: Portfolio) -> None:
        self._deals, self.portfolio = deals, portfolio
        self.implied: list[ImpliedFixing] = []
        self.missing: list[Problem] = []
        self._gaps: list[Gap] = []

    def of(self, position: int, names: Sequence[str], days: int, if_today: float) -> float:
        """`names` are those under which it may be quoted, its own first."""
        deal, index = self._deals[position], names[0]
        day = self.portfolio.date + dt.timedelta(days=days)
        for name in names:
            if day in (quoted := self.portfolio.market.fixings.get(name, {})):
                return quoted[day]
        if (index, day) in deal.implied_fixings:
            return deal.implied_fixings[index, day]
        if days == 0:
            self.implied.append(ImpliedFixing(deal.name, index, day, if_today))
        else:
            self.missing.append(_missing(deal.name, index, day))
        return if_today

    def overnight(
        self,
        deals: Ints,
        names: Sequence[str],
        days: Ints,
        used: NDArray[np.bool_],
        if_today: float,
    ) -> Floats:
        """The rate of each day. `used` is [deal, day]; a day that no deal uses is not looked up."""
        index, held = names[0], self.portfolio.market.fixings
        sources = [held[name] for name in (*names, implied_name(index)) if name in held]
        rates, lacking = np.zeros(len(days)), {}
        for slot in np.flatnonzero(used.any(axis=0)).tolist():
            day = self.portfolio.date + dt.timedelta(days=int(days[slot]))
            if (rate := next((s[day] for s in sources if day in s), None)) is not None:
                rates[slot] = rate
            elif day == self.portfolio.date:
                rates[slot] = if_today
                self.implied.append(ImpliedFixing(EVERY_DEAL, index, day, if_today))
            else:
                lacking[slot] = day
        if lacking:
            needy = deals[used[:, list(lacking)].any(axis=1)].tolist()
            named = [self._deals[position].name for position in needy]
            self._gaps.append(Gap(index, list(lacking.values()), named))
        return rates

    def refuse_missing(self) -> None:
        if self.missing or self._gaps:
            raise MissingFixings.of(self.missing, self._gaps)


def _missing(deal: str, index: str, day: dt.date) -> Problem:
    return Problem(
        field="fixings",
        deal=deal,
        cause=f"Deal {deal} needs the {index} fixing of {day}, which the market does not hold.",
        remedy=f'Give it in a market_observed event: "fixings": {{"{index}": {{"{day}": ...}}}}.',
    )


def _gap_problems(gaps: Iterable[Gap]) -> Iterator[Problem]:
    """One for each index, however many deals and days it concerns."""
    by_index: dict[str, tuple[set[dt.date], set[str]]] = {}
    for gap in gaps:
        dates, names = by_index.setdefault(gap.index_name, (set(), set()))
        dates.update(gap.days)
        names.update(gap.deals)
    for index, (dates, names) in by_index.items():
        days, deal, others = [str(day) for day in sorted(dates)], min(names), len(names) - 1
        if len(days) > _DAYS_NAMED:
            days[2:] = [f"{len(days) - 2:,} more days up to {days[-1]}"]
        listed = f"fixings of {', '.join(days[:-1])} and" if days[1:] else "fixing of"
        who = f"and {others:,} other{'s' * (others > 1)} need" if others else "needs"
        yield Problem(
            field="fixings",
            deal=deal,
            cause=f"Deal {deal} {who} the {index} {listed} {days[-1]}, "
            "which the market does not hold.",
            remedy="Give the rate of each business day in a table of fixings, or in a "
            f'market_observed event: "fixings": {{"{index}": {{"{days[0]}": ...}}}}.',
        )
