"""Whose credit curve is borrowed from another name."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from engine.portfolio import Portfolio


_NAMED = 10


def on_proxy(portfolio: "Portfolio", clients: Iterable[str] | None = None) -> dict[str, str]:
    """The source of each: among the bank and these clients, or all the names that the book uses."""
    from ledger.needs import used_quotes  # Reading balances does not load the engine.

    proxies = portfolio.market.proxies()
    if not proxies:
        return {}
    names = used_quotes(portfolio)["credit"] if clients is None else {portfolio.bank, *clients}
    return {name: source for name, source in proxies.items() if name in names}


def notices(proxies: Mapping[str, str]) -> list[str]:
    named = [f"{name} (follows {source})" for name, source in proxies.items()]
    more = f" and {len(named) - _NAMED} more" if len(named) > _NAMED else ""
    return [f"On a proxy credit curve: {', '.join(named[:_NAMED])}{more}."] if named else []
