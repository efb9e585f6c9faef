"""The booked reserves and risk margin, shared among the deals to the minor unit."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from engine.allocation import allocate
from engine.options import Options
from engine.portfolio import Portfolio
from ledger.facts import Marks
from ledger.money import rounded_units, share_out

ALLOCATED = ("cva", "fva", "mva", "kva")


def booked_shares(
    portfolio: Portfolio, marks: Marks, options: Options
) -> dict[str, dict[str, int]]:
    """By deal and figure. CVA and MVA sum to each pool's, and the rest to the book's."""
    estimates = allocate(portfolio, options=options).deals
    shares: dict[str, dict[str, int]] = {deal: {} for deal in estimates}
    for figure in ALLOCATED:
        pools = [(marks.figures[figure], list(estimates))]
        if (by_set := marks.netting_sets.get(figure)) is not None:
            pools = _pools(portfolio, by_set)
        for booked, deals in pools:
            own = [rounded_units(getattr(estimates[d], figure), portfolio.currency) for d in deals]
            for deal, units in zip(deals, share_out(booked, own), strict=True):
                shares[deal][figure] = units
        # What belongs to no deal, such as the cost of an idle service, is spread over them all.
        whole, parts = sum(booked for booked, _ in pools), [own[figure] for own in shares.values()]
        for row, units in zip(shares.values(), share_out(whole, parts), strict=True):
            row[figure] = units
    return shares


def _pools(portfolio: Portfolio, by_set: Mapping[str, int]) -> list[tuple[int, list[str]]]:
    """A bilateral set bears its own reserve. A cleared deal moves those of its whole service."""
    booked: Counter[str] = Counter()
    deals: dict[str, list[str]] = defaultdict(list)
    for name, netting_set in portfolio.netting_sets.items():
        booked[pool := netting_set.cleared_at or name] += by_set.get(name, 0)
        deals[pool] += netting_set.deals
    return [(units, deals[pool]) for pool, units in booked.items()]
