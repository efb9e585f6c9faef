"""The market data that the live book needs."""

from engine.curves.tenors import currency_of, is_index
from engine.portfolio import Portfolio


def used_quotes(portfolio: Portfolio) -> dict[str, set[str]]:
    """By section of the market. What only matured deals or idle clients used is not among them."""
    needed: dict[str, set[str]] = {s: set() for s in ("curves", "fx", "assets", "credit")}
    for terms in portfolio.netting_sets.values():
        needed["fx"] |= terms.margin.currencies()
        if not terms.at_risk:
            continue
        needed["credit"].add(portfolio.bank)
        if not terms.defaulted_on:
            needed["credit"].add(terms.counterparty)
        needed["credit"].update(n for n in terms.references if n not in portfolio.defaults)
        needed["curves"] |= {portfolio.currency, *terms.margin_currencies()}
        for deal in terms.representative_deals:
            needed["curves"].update(deal.product.currencies().values())
            needed["assets"].update(deal.product.assets().values())
    needed["curves"].update(portfolio.market.assets[name].currency for name in needed["assets"])
    needed["fx"] = (needed["fx"] | needed["curves"]) - {portfolio.currency}
    needed["curves"] |= _projected(portfolio)
    return needed


def _projected(portfolio: Portfolio) -> set[str]:
    """The indices of live deals that have a curve of their own."""
    quoted = set(filter(is_index, portfolio.market.curves))
    if not quoted:
        return quoted
    deals = (deal for terms in portfolio.netting_sets.values() for deal in terms.deals.values())
    indices = {pair for deal in deals for pair in deal.product.indices().items()}
    return quoted & {index for index, currency in indices if currency_of(index) == currency}


def needed_quotes(portfolio: Portfolio) -> dict[str, set[str]]:
    """Those used, and those on which they rest. A proxy is no quote: its source stands for it."""
    needed, credit = used_quotes(portfolio), portfolio.market.credit
    needed["credit"] = {credit[name].proxy or name for name in needed["credit"]}
    quoted = (credit[name] for name in needed["credit"] if credit[name].cds_spreads)
    needed["curves"].update(own.cds_currency or portfolio.currency for own in quoted)
    return needed


def quotes_left_out(portfolio: Portfolio) -> list[str]:
    """A notice for each quote, once accepted, that a curve in use can no longer meet."""
    needed, curves = needed_quotes(portfolio), portfolio.curves
    return [
        f"{problem.field} is left out on {portfolio.date}. {problem.cause} Quote the curve anew."
        for section in ("curves", "credit")
        for name in sorted(needed[section])
        for problem in curves.unmet(section, name)
    ]
