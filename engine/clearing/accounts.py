"""The bank's two accounts at a clearing service: its own, and the mirror of its clients' deals."""

from engine.clearing.terms import client_account
from engine.portfolio import Margin, NettingSet, Portfolio


def cleared_clients(service: str, portfolio: Portfolio) -> list[NettingSet]:
    """The clients' sets whose deals the bank clears there, by name, those in close-out too."""
    sets = (s for s in portfolio.netting_sets.values() if s.cleared_at == service and s.deals)
    return sorted((s for s in sets if not s.faces_ccp), key=lambda s: s.name)


def mirrored(service: str, portfolio: Portfolio) -> NettingSet:
    """The client account, with the deals as the clients' sets hold them.

    So its values and payments are the opposite of the account's. Its margin is the account's own.
    """
    name, rules = client_account(service), portfolio.services[service].rules
    held = portfolio.netting_sets.get(name)
    deals = {n: d for s in cleared_clients(service, portfolio) for n, d in s.deals.items()}
    margin = held.margin if held else Margin()
    return NettingSet(name, service, rules.margin_period_days, deals, margin, cleared_at=service)


def is_used(service: str, portfolio: Portfolio) -> bool:
    """Whether the bank has deals there, for itself or for a client."""
    return any(s.cleared_at == service and s.deals for s in portfolio.netting_sets.values())
