"""Whether the market and the model hold all that a portfolio needs. Nothing is ever assumed."""

from collections.abc import Iterator
from dataclasses import replace

from engine.clearing.terms import CLEARABLE, Service
from engine.curves.checks import missing_foundations
from engine.errors import Problem, refuse_any
from engine.portfolio import Deal, NettingSet, Portfolio
from engine.shocks import own_hazard

# Quoted rates are decimals, so a rest that should be zero may come out a hair below it.
_ROUNDING = 1e-12


def check_portfolio(portfolio: Portfolio, *, as_posted: bool = True) -> None:
    """Refuse it for any gap but a missing fixing, which pricing finds.

    A bootstrapped hazard rate drifts as days pass. Only when something is posted must it cover
    the name's common shocks, or the book could not move on to the day of its next quotes.
    """
    refuse_any(missing_foundations(portfolio.curves))
    members = (p for s in portfolio.services.values() for p in _member_problems(s, portfolio))
    refuse_any([*_negative_rests(portfolio, as_posted), *_portfolio_problems(portfolio), *members])


def check_netting_set(netting_set: NettingSet, portfolio: Portfolio) -> None:
    """The same for one netting set. The market was checked when it last changed."""
    refuse_any(
        _portfolio_problems(replace(portfolio, netting_sets={netting_set.name: netting_set}))
    )


def check_deal(deal: Deal, netting_set: NettingSet, portfolio: Portfolio) -> None:
    """The same for one deal, at a cost that does not grow with the book."""
    problems = [*_deal_problems(deal, portfolio), *_book_problems(portfolio, deal.name)]
    problems += _reference_problems(deal, netting_set, portfolio, new=True)
    problems += _clearing_problems(deal, netting_set, portfolio)
    refuse_any([*problems, *_party_problems(netting_set, portfolio, deal.name)])


def _portfolio_problems(portfolio: Portfolio) -> Iterator[Problem]:
    active = [s for s in portfolio.netting_sets.values() if s.at_risk]
    yield from _idle_jumps(portfolio)
    if not active:
        return
    yield from _book_problems(portfolio, None)
    for netting_set in active:
        yield from _party_problems(netting_set, portfolio, None)
        for currency in netting_set.margin_currencies():
            user = f"The margin of {netting_set.name}"
            yield from _currency_problems(currency, portfolio, user, "currency", None)
        for deal in netting_set.representative_deals:
            yield from _deal_problems(deal, portfolio)
            yield from _reference_problems(deal, netting_set, portfolio, new=False)
        # Deals that need the same market data may differ in kind.
        for deal in netting_set.deals.values() if netting_set.cleared_at else ():
            yield from _clearing_problems(deal, netting_set, portfolio)
    yield from _unquoted_names(portfolio)


def _book_problems(portfolio: Portfolio, deal: str | None) -> Iterator[Problem]:
    yield from _currency_problems(portfolio.currency, portfolio, "The book", None, deal)
    yield from _credit_problems(portfolio.bank, portfolio, deal)


def _party_problems(
    netting_set: NettingSet, portfolio: Portfolio, deal: str | None
) -> Iterator[Problem]:
    if not netting_set.faces_ccp:
        yield from _credit_problems(netting_set.counterparty, portfolio, deal)


def _clearing_problems(
    deal: Deal, netting_set: NettingSet, portfolio: Portfolio
) -> Iterator[Problem]:
    if (name := netting_set.cleared_at) is None:
        return
    service, field = portfolio.services.get(name), "netting_set"
    if service is None:
        fault, remedy = "which the bank has not joined", "Correct the name, or post ccp_joined."
    elif netting_set.faces_ccp and netting_set.name != name:
        fault = f"where {netting_set.name} only mirrors the clients' deals"
        remedy = f"Book it in {name}, or in the set of the client."
    elif deal.product.kind not in CLEARABLE:
        field, fault = "product.kind", f"which clears no {deal.product.kind}"
        remedy = f"Book it in a bilateral set. These can be cleared: {', '.join(CLEARABLE)}."
    elif service.members is None:
        fault, remedy = "whose members are not known", "First post ccp_members_observed."
    else:
        return
    cause = f"Deal {deal.name} is to be cleared at {name}, {fault}."
    yield Problem(field=field, deal=deal.name, cause=cause, remedy=remedy)


def _member_problems(service: Service, portfolio: Portfolio) -> Iterator[Problem]:
    if service.members is None:
        return
    if service.in_default and service.contribution:
        yield from _book_problems(portfolio, None)
    for name in service.standing:
        if name in (portfolio.bank, service.name):
            yield Problem(
                field="positions",
                cause=f"{name} is listed among the other members of {service.name}.",
                remedy="Leave it out. The bank's positions are its cleared deals.",
            )
        elif name not in service.in_default and name not in portfolio.market.credit:
            yield Problem(
                field="positions",
                cause=f"{name} is a member of {service.name}, and has no credit curve.",
                remedy=f"Correct the name, or first give credit.{name} in market_observed.",
            )
    for name, product in service.members.contracts.items():
        user = f"The contract {name} of {service.name}"
        for problem in _deal_problems(Deal(name, product), portfolio, user):
            field = (problem.field or "").replace("product", f"contracts.{name}", 1)
            yield replace(problem, field=field, deal=None)


def _deal_problems(deal: Deal, portfolio: Portfolio, user: str | None = None) -> Iterator[Problem]:
    user, currencies = user or f"Deal {deal.name}", deal.product.currencies()
    for field, asset in deal.product.assets().items():
        places = {"market_observed": portfolio.market.assets, "model_set": portfolio.model.assets}
        if lacking := [event for event, assets in places.items() if asset not in assets]:
            yield Problem(
                field=f"product.{field}",
                deal=deal.name,
                cause=f"{user} needs the asset {asset}, which is not in {' or '.join(lacking)}.",
                remedy="Correct the name, or first give it there under assets.",
            )
        else:
            currencies[field] = own = portfolio.market.assets[asset].currency
            if currencies.get("currency", own) != own:
                yield Problem(
                    field="product.currency",
                    deal=deal.name,
                    cause=f"{user} is in {currencies['currency']}, and {asset} is quoted in {own}.",
                    remedy="Correct one of them. An option pays in its asset's own currency.",
                )
    for field, currency in currencies.items():
        yield from _currency_problems(currency, portfolio, user, f"product.{field}", deal.name)


def _reference_problems(
    deal: Deal, netting_set: NettingSet, portfolio: Portfolio, *, new: bool
) -> Iterator[Problem]:
    for field, name in deal.product.references().items():
        default, remedy = portfolio.defaults.get(name), "Name another reference."
        if name == portfolio.bank:
            fault = "is the bank itself"
        elif name == netting_set.counterparty:
            fault = f"is the counterparty of {netting_set.name}"
        elif default and new:
            fault = f"defaulted on {default.date}"
        elif default and default.recovery is None:
            fault = f"defaulted on {default.date} with no recovery given"
            remedy = "Reverse that default, and post it again with its recovery."
        elif name not in portfolio.market.credit:
            fault = "has no credit curve"
            remedy = f"Correct the name, or first give credit.{name} in market_observed."
        else:
            continue
        cause = f"Deal {deal.name} is written on {name}, which {fault}."
        yield Problem(field=f"product.{field}", deal=deal.name, cause=cause, remedy=remedy)


def _currency_problems(
    currency: str, portfolio: Portfolio, user: str, field: str | None, deal: str | None
) -> Iterator[Problem]:
    market, model = portfolio.market, portfolio.model
    home = currency == portfolio.currency
    needs = (
        (currency in market.curves, "curve", "curves", "market_observed"),
        (home or currency in market.fx, "FX rate", "fx", "market_observed"),
        (currency in model.rates, "Hull-White terms", "rates", "model_set"),
        (home or currency in model.fx, "FX volatility", "fx", "model_set"),
    )
    if missing := [need[1:] for need in needs if not need[0]]:
        what = " and no ".join(name for name, _, _ in missing)
        where = " and ".join(f"under {section} in {event}" for _, section, event in missing)
        yield Problem(
            field=field or missing[0][1],
            deal=deal,
            cause=f"{user} needs {currency}, which has no {what}.",
            remedy=f"Correct the currency, or first give {currency} {where}.",
        )


def _credit_problems(name: str, portfolio: Portfolio, deal: str | None) -> Iterator[Problem]:
    if name not in portfolio.market.credit:
        yield Problem(
            field="credit",
            deal=deal,
            cause=f"The market has no credit curve for {name}.",
            remedy=f"First give credit.{name} in market_observed: "
            "a recovery, with hazard_rate, cds_spreads or a proxy.",
        )


def _unquoted_names(portfolio: Portfolio) -> Iterator[Problem]:
    model = portfolio.model
    shocked = sorted({name for shock in model.common_shocks for name in shock.names})
    jumps = model.jumps_at_default or {}
    named = {
        "credit": sorted(model.credit),
        "common_shocks": shocked,
        "jumps_at_default": sorted(jumps),
    }
    for field, names in named.items():
        for name in names:
            if name not in portfolio.market.credit:
                yield Problem(
                    field=field,
                    cause=f"The model's {field} names {name}, which has no credit curve.",
                    remedy="Correct the name in model_set, or give its credit in market_observed.",
                )


def _idle_jumps(portfolio: Portfolio) -> Iterator[Problem]:
    for name, sizes in (portfolio.model.jumps_at_default or {}).items():
        if name == portfolio.bank:
            yield Problem(
                field="jumps_at_default",
                cause=f"{name} is the bank, and the market jumps only at a client's default.",
                remedy=f"Leave it out, or correlate credit:{name} with the factor.",
            )
        elif f"fx:{portfolio.currency}" in sizes:
            yield Problem(
                field="jumps_at_default",
                cause=f"{portfolio.currency} is the book's currency, so it has no rate to jump.",
                remedy=f"For its fall at the default of {name}, give a rise of each other one.",
            )


def _negative_rests(portfolio: Portfolio, as_posted: bool) -> Iterator[Problem]:
    for name in sorted({name for shock in portfolio.model.common_shocks for name in shock.names}):
        terms = portfolio.market.credit_terms(name)
        if terms and (as_posted or not terms[-1].cds_spreads):
            rest = float(own_hazard(name, portfolio).rates.min())
            if rest < -_ROUNDING:
                yield Problem(
                    field="hazard_rate",
                    cause=f"The common shocks of {name} exceed its hazard rate by {-rest:g}.",
                    remedy="Lower the shocks' hazard_rate in model_set, or correct the quote.",
                )
