"""The market data that the live book needs."""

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
        needed["curves"] |= {portfolio.currency, *terms.margin_currencies()}
        for deal in terms.representative_deals:
            needed["curves"].update(deal.product.currencies().values())
            needed["assets"].update(deal.product.assets().values())
    needed["curves"].update(portfolio.market.assets[name].currency for name in needed["assets"])
    needed["fx"] = (needed["fx"] | needed["curves"]) - {portfolio.currency}
    return needed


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
