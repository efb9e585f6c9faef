"""What a shock names in a given book."""

from collections.abc import Collection, Iterable, Mapping

from engine.clean import clean_values
from engine.curves.tenors import currency_of
from engine.errors import Refusal, refusal
from engine.portfolio import NettingSet, Portfolio
from engine.risk.factors import factors_of, quotes_of
from engine.risk.moves import Move
from ledger.needs import references
from ledger.stress.scenarios import EVERY, LEVELS, Shock
from ledger.validation import suggestion

_FACTORS = {
    "rate": ("rate:", "curve"),
    "fx": ("fx:", "FX rate"),
    "asset": ("asset:", "asset"),
    "credit_spread": ("credit:", "credit curve"),
    "own_spread": ("credit:", "credit curve"),
    "rate_volatility": ("volatility:rate:", "rate volatility"),
    "fx_volatility": ("volatility:fx:", "FX volatility"),
    "asset_volatility": ("volatility:asset:", "asset volatility"),
    "credit_volatility": ("volatility:credit:", "credit volatility"),
}
_MOST_NAMED = 20


class NoMatch(Refusal):
    """The book has nothing of the kind, whatever its name."""


def moves_of(shock: Shock, portfolio: Portfolio) -> list[Move]:
    prefix, noun = _FACTORS[shock.shock]
    known = [f.removeprefix(prefix) for f in factors_of(portfolio) if f.startswith(prefix)]
    factors = [prefix + name for name in _named(shock, portfolio, known, noun)]
    if shock.tenor:
        factors = _quoted_at(shock.tenor, factors, portfolio)
    by, times = shock.by or 0.0, 1.0 if shock.times is None else shock.times
    if shock.shock in LEVELS:
        by, times = 0.0, times + by
    return [Move(factor, by, times, shock.tenor) for factor in factors]


def _named(shock: Shock, portfolio: Portfolio, known: list[str], noun: str) -> list[str]:
    kind, name, bank = shock.shock, shock.name, portfolio.bank
    if kind == "own_spread":
        names = [bank] if bank in known else []
        noun = f"credit curve for {bank}"
    elif name == EVERY and kind == "credit_spread":
        # A name on a proxy follows its source, and would otherwise be moved twice.
        sources = portfolio.market.proxies()
        left_out = {bank, *portfolio.defaults.keys() - set(sources.values())}
        names = [n for n in known if n not in left_out and sources.get(n, bank) == bank]
        noun = "credit curve but the bank's"
    elif name == EVERY:
        names = known
    elif kind in ("fx", "fx_volatility") and name == portfolio.currency:
        cause = f"{name} is the book's own currency."
        raise refusal("name", cause, f"For its fall, give a rise of the others, as {EVERY}.")
    else:
        names = [n for n in known if name == n or (kind == "rate" and name == currency_of(n))]
        if not names:
            raise _unknown(f"The book has no {noun} for {name}.", str(name), known)
    if not names:
        raise no_match(f"The book has no {noun}.")
    return names


def _quoted_at(tenor: str, factors: list[str], portfolio: Portfolio) -> list[str]:
    tenors = {factor: [t for _, t in quotes_of(factor, portfolio) if t] for factor in factors}
    if found := [factor for factor in factors if tenor in tenors[factor]]:
        return found
    others = ", ".join(dict.fromkeys(t for own in tenors.values() for t in own))
    remedy = f"Name one of {others}, or leave it" if others else "Leave it"
    cause = f"There is no quote at {tenor} in {', '.join(factors[:_MOST_NAMED])}."
    raise refusal("tenor", cause, f"{remedy} empty to move every quote.")


def defaulters(shock: Shock, portfolio: Portfolio, cva: Mapping[str, int]) -> list[str]:
    """`cva`, by netting set, decides between clients that would cost the same today."""
    sets = [s for s in portfolio.netting_sets.values() if not s.defaulted_on and not s.faces_ccp]
    clients = sorted({s.counterparty for s in sets if s.at_risk})
    if shock.name not in (None, EVERY):
        return [_defaulter(str(shock.name), portfolio, sets)]
    if not clients:
        raise no_match("The book has no live client with a deal.")
    if shock.name == EVERY:
        return clients
    stakes = {client: [0.0, 0.0] for client in clients}
    for netting_set in (s for s in sets if s.at_risk):
        stake = stakes[netting_set.counterparty]
        stake[0] += _loss_today(netting_set, portfolio)
        stake[1] += cva.get(netting_set.name, 0)
    return [max(clients, key=stakes.__getitem__)]


def _defaulter(name: str, portfolio: Portfolio, sets: Iterable[NettingSet]) -> str:
    if name == portfolio.bank:
        cause = f"{name} is the bank, whose default would leave no balance sheet."
        raise refusal("name", cause, "Name a client, or widen own_spread.")
    if name in portfolio.services:
        cause = f"{name} is a CCP, which never defaults in these books."
        raise refusal("name", cause, "Name one of its members.")
    if name in portfolio.defaults:
        cause = f"{name} already defaulted on {portfolio.defaults[name].date}."
        raise refusal("name", cause, "Leave this row out.")
    known = {s.counterparty for s in sets} | references(portfolio)
    known.update(*(service.standing for service in portfolio.services.values()))
    if name not in known:
        member = " or member" * bool(portfolio.services)
        cause = f"{name} is no client{member}, and no deal is written on it."
        raise _unknown(cause, name, sorted(known - portfolio.defaults.keys()))
    return name


def _loss_today(netting_set: NettingSet, portfolio: Portfolio) -> float:
    margin = netting_set.margin
    held = portfolio.worth(margin.variation) + portfolio.worth(margin.initial_received)
    claim = sum(clean_values(netting_set, portfolio).values(), 0.0) - held
    return max(claim, 0.0) * (1 - portfolio.market.credit[netting_set.counterparty].recovery)


def _unknown(cause: str, name: str, known: Collection[str]) -> Refusal:
    lowered = {own.lower(): own for own in known}
    advice = suggestion(name, lowered)
    if (close := advice.removeprefix("Did you mean ").removesuffix("?")) in lowered:
        return refusal("name", cause, f"Did you mean {lowered[close]}?")
    more = f" and {len(known) - _MOST_NAMED:,} more" if len(known) > _MOST_NAMED else ""
    listed = f"Use one of: {', '.join(list(known)[:_MOST_NAMED])}{more}."
    return refusal("name", cause, listed if known else "Leave this row out.")


def no_match(cause: str) -> NoMatch:
    return NoMatch(*refusal("shock", cause, "Leave this row out.").problems)
