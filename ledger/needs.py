"""The market data that the live book needs."""

from collections.abc import Iterable, Iterator

from engine.clearing.accounts import is_used
from engine.clearing.terms import Service
from engine.curves.tenors import is_index
from engine.market import Market
from engine.portfolio import Deal, Portfolio
from engine.products.conventions import is_overnight
from engine.risk.factors import MARKET_SECTIONS
from ledger.rolling import last_flow


def used_quotes(portfolio: Portfolio) -> dict[str, set[str]]:
    """By section of the market. What only matured deals or idle clients used is not among them."""
    needed: dict[str, set[str]] = {s: set() for s in ("curves", "fx", "assets", "credit")}
    for terms in portfolio.netting_sets.values():
        needed["fx"] |= terms.margin.currencies()
        if not terms.at_risk:
            continue
        needed["credit"].add(portfolio.bank)
        if not terms.defaulted_on and not terms.faces_ccp:
            needed["credit"].add(terms.counterparty)
        needed["credit"].update(n for n in terms.references if n not in portfolio.defaults)
        needed["curves"] |= {portfolio.currency, *terms.margin_currencies()}
        for deal in terms.representative_deals:
            needed["curves"].update(deal.product.currencies().values())
            needed["assets"].update(deal.product.assets().values())
    if _exposed_at(portfolio):
        needed["credit"] |= {portfolio.bank, *live_members(portfolio)}
        needed["curves"].add(portfolio.currency)
    for contract in _live_contracts(portfolio):
        needed["curves"].update(contract.product.currencies().values())
        needed["assets"].update(contract.product.assets().values())
    needed["curves"].update(portfolio.market.assets[name].currency for name in needed["assets"])
    needed["fx"] = (needed["fx"] | needed["curves"]) - {portfolio.currency}
    needed["curves"] |= _projected(portfolio)
    return needed


def _exposed_at(portfolio: Portfolio) -> list[Service]:
    """The services at which the bank has deals, or money in the fund."""
    services = portfolio.services.values()
    return [s for s in services if s.members and (s.contribution or is_used(s.name, portfolio))]


def live_members(portfolio: Portfolio) -> set[str]:
    """The other members whose default could cost the bank something."""
    return {n for s in _exposed_at(portfolio) for n in s.standing if n not in s.in_default}


def _live_contracts(portfolio: Portfolio) -> list[Deal]:
    held = (service.members.contracts for service in _exposed_at(portfolio) if service.members)
    contracts = (Deal(name, product) for own in held for name, product in own.items())
    return [contract for contract in contracts if last_flow(contract) > portfolio.date]


def _projected(portfolio: Portfolio) -> set[str]:
    """The indices of live deals that have a curve of their own."""
    market = portfolio.market
    if not any(map(is_index, market.curves)):
        return set()
    deals = [deal for terms in portfolio.netting_sets.values() for deal in terms.deals.values()]
    deals += _live_contracts(portfolio)
    indices = {pair for deal in deals for pair in deal.product.indices().items()}
    return set(filter(is_index, (market.projecting(*pair) for pair in indices)))


def curves_passed_over(indices: Iterable[tuple[str, str]], market: Market) -> Iterator[str]:
    """A notice for each index and currency with no curve, if others of its kind have one."""
    for index, currency in sorted(indices):
        own = (name for name in market.curves if name.startswith(f"{currency}-"))
        alike = sorted(name for name in own if is_overnight(name) == is_overnight(index))
        if alike and market.projecting(index, currency) == currency:
            yield (
                f"{index} has no curve, so the {currency} discount curve projects it. "
                f"Quote its curve, or correct the index if you meant {' or '.join(alike)}."
            )


def needed_quotes(portfolio: Portfolio) -> dict[str, set[str]]:
    """Those used, and those on which they rest. A proxy is no quote: its source stands for it."""
    needed, credit = used_quotes(portfolio), portfolio.market.credit
    needed["credit"] = {credit[name].proxy or name for name in needed["credit"]}
    quoted = (credit[name] for name in needed["credit"] if credit[name].cds_spreads)
    needed["curves"].update(own.cds_currency or portfolio.currency for own in quoted)
    return needed


def factors_in_use(portfolio: Portfolio) -> set[str]:
    """The risk factors on which the live book depends."""
    used, needed = used_quotes(portfolio), needed_quotes(portfolio)
    levels = {f"{k}:{name}" for k, s in MARKET_SECTIONS.items() for name in used[s] | needed[s]}
    return levels | {f"volatility:{factor}" for factor in levels}


def references(portfolio: Portfolio) -> set[str]:
    """The names on which default swaps are written."""
    return {name for terms in portfolio.netting_sets.values() for name in terms.references}


def quotes_left_out(portfolio: Portfolio) -> list[str]:
    """A notice for each quote, once accepted, that a curve in use can no longer meet."""
    needed, curves = needed_quotes(portfolio), portfolio.curves
    return [
        f"{problem.field} is left out on {portfolio.date}. {problem.cause} Quote the curve anew."
        for section in ("curves", "credit")
        for name in sorted(needed[section])
        for problem in curves.unmet(section, name)
    ]
