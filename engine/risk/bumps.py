"""How far each factor is moved to find a sensitivity, as a whole and pillar by pillar."""

import datetime as dt
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple, Self

from engine.curves.tenors import currency_of
from engine.errors import Refusal, refusal
from engine.portfolio import Portfolio
from engine.risk.factors import pillar_end, quotes_of, terms_of
from engine.risk.moves import Move, moved, with_terms
from engine.shocks import own_hazard
from engine.terms import pillar_date


class Scale(NamedTuple):
    unit: str
    """What a sensitivity is stated for."""
    size: float
    """Of the unit, as a fraction."""
    bump: int
    """In units. Drawn defaults and fitted quantiles move in steps, which swamp a smaller one."""
    is_relative: bool = False


_BASIS_POINT, _PER_CENT = Scale("bp", 1e-4, 10), Scale("%", 0.01, 1, is_relative=True)
_SCALES = {
    "rate:": _BASIS_POINT,
    "credit:": _BASIS_POINT,
    "fx:": _PER_CENT,
    "asset:": _PER_CENT,
    "volatility:rate:": Scale("bp", 1e-4, 5),
    "volatility:": Scale("point", 0.01, 1),
}
_BY_PILLAR = {
    "zero_rate": "zero_rates",
    "hazard_rate": "hazard_rates",
    "volatility": "volatilities",
}
_USUAL_PILLARS = ("1Y", "2Y", "5Y", "10Y", "20Y", "30Y")
_ROUNDING = 1e-12


class Rung(NamedTuple):
    """The book with a factor's quotes moved up to a pillar, each way."""

    pillar: str
    up: Portfolio
    down: Portfolio


@dataclass(frozen=True)
class Bump:
    """Both ways, unless one would leave a market that could not be posted."""

    portfolio: Portfolio
    factor: str
    up: int
    down: int
    """In units, and zero for a way that is not taken."""

    @classmethod
    def of(cls, portfolio: Portfolio, factor: str) -> Self:
        units = scale_of(factor).bump
        up, down = (units if _bumped(portfolio, factor, way * units) else 0 for way in (1, -1))
        if not (up or down):
            cause = f"{factor} can be moved neither up nor down by {units} {scale_of(factor).unit}."
            raise refusal(None, cause, "Check its quotes, or choose other factors with --factor.")
        return cls(portfolio, factor, up, down)

    def whole(self) -> Rung:
        return self._rung("", self.portfolio, None) or Rung("", self.portfolio, self.portfolio)

    def ladder(self, horizon: dt.date) -> list[Rung]:
        """Each rung moves one more pillar, and the last moves them all, so that the steps add up.

        A flat level is cut at usual pillars, as far as the horizon. A pillar that cannot move
        without the next goes with it. A factor with no term structure has no rungs.
        """
        portfolio, today = _on_pillars(self.portfolio, self.factor, horizon), self.portfolio.date
        dated = sorted((pillar_end(p, today), p) for p in _pillars(self.factor, portfolio))
        groups = [[p for _, p in own] for _, own in groupby(dated, lambda item: item[0])]
        rungs, so_far, label = [], [], []
        for group in groups[:-1]:
            so_far += group
            label += group
            if rung := self._rung(", ".join(label), portfolio, so_far):
                rungs.append(rung)
                label = []
        return rungs + [self.whole()._replace(pillar=", ".join(label + g)) for g in groups[-1:]]

    def _rung(self, label: str, start: Portfolio, pillars: list[str] | None) -> Rung | None:
        up, down = (
            _bumped(start, self.factor, units, pillars) if units else self.portfolio
            for units in (self.up, -self.down)
        )
        return Rung(label, up, down) if up and down else None


def scale_of(factor: str) -> Scale:
    return next(scale for start, scale in _SCALES.items() if factor.startswith(start))


def _bumped(
    portfolio: Portfolio, factor: str, units: int, pillars: list[str] | None = None
) -> Portfolio | None:
    """None if the move would be cut short, or would spoil a curve."""
    scale = scale_of(factor)
    size = units * scale.size
    move = Move(factor, times=1 + size) if scale.is_relative else Move(factor, by=size)
    if _room_below(portfolio, factor) + size < -_ROUNDING:
        return None
    try:
        after = moved(portfolio, *([move._replace(pillar=p) for p in pillars or ()] or [move]))
        return after if _is_as_sound(after, portfolio, factor) else None
    except Refusal:
        return None


def _room_below(portfolio: Portfolio, factor: str) -> float:
    """Spreads and volatilities stop at zero."""
    kind, _, name = factor.partition(":")
    if kind == "credit":
        credit = portfolio.market.credit[name]
        if credit.cds_spreads:
            return min(credit.cds_spreads.values())
        hazards = (credit.hazard_rates or {}).values() or portfolio.hazard_curve(name).rates
        return float(min(hazards)) * (1 - credit.recovery)
    if kind == "volatility":
        flat = terms_of(factor, portfolio).volatility
        return float(min(_pillars(factor, portfolio).values(), default=flat))
    return float("inf")


def _is_as_sound(after: Portfolio, before: Portfolio, factor: str) -> bool:
    """No more quotes are left out of a curve, and each name still covers its common shocks."""
    kind, _, name = factor.partition(":")
    market = before.market
    if kind == "rate":
        resting = [("curves", c) for c in market.curves if name in (c, currency_of(c))]
    elif kind == "credit":
        resting = [("credit", name)]
        for own in (name, *(n for n, source in market.proxies().items() if source == name)):
            was, now = (float(own_hazard(own, p).rates.min()) for p in (before, after))
            if now < min(was, 0.0) - _ROUNDING:
                return False
    else:
        return True
    return after.model.common_shocks == before.model.common_shocks and all(
        len(after.curves.unmet(*curve)) <= len(before.curves.unmet(*curve)) for curve in resting
    )


def _on_pillars(portfolio: Portfolio, factor: str, horizon: dt.date) -> Portfolio:
    """The same book, with a flat level written out by pillar."""
    terms = terms_of(factor, portfolio)
    flat = [f for f, by_pillar in _BY_PILLAR.items() if hasattr(terms, by_pillar)]
    if not flat or (level := getattr(terms, flat[0])) is None:
        return portfolio
    count = 1 + sum(pillar_date(p, portfolio.date) < horizon for p in _USUAL_PILLARS)
    change = {flat[0]: None, _BY_PILLAR[flat[0]]: dict.fromkeys(_USUAL_PILLARS[:count], level)}
    return with_terms(portfolio, factor, terms.model_copy(update=change))


def _pillars(factor: str, portfolio: Portfolio) -> dict[str, float]:
    return {pillar: quote for (_, pillar), quote in quotes_of(factor, portfolio).items() if pillar}
