"""The booked reserves and risk margin, shared among the deals to the minor unit."""

from engine.allocation import allocate
from engine.options import Options
from engine.portfolio import Portfolio
from ledger.facts import Marks
from ledger.money import rounded_units, share_out

ALLOCATED = ("cva", "fva", "mva", "kva")


def booked_shares(
    portfolio: Portfolio, marks: Marks, options: Options
) -> dict[str, dict[str, int]]:
    """By deal and figure. CVA and MVA sum to each netting set's, and the rest to the book's."""
    estimates = allocate(portfolio, options=options).deals
    shares: dict[str, dict[str, int]] = {deal: {} for deal in estimates}
    for figure in ALLOCATED:
        pools = [(marks.figures[figure], list(estimates))]
        if (by_set := marks.netting_sets.get(figure)) is not None:
            pools = [(by_set.get(n, 0), list(s.deals)) for n, s in portfolio.netting_sets.items()]
        for booked, deals in pools:
            own = [rounded_units(getattr(estimates[d], figure), portfolio.currency) for d in deals]
            for deal, units in zip(deals, share_out(booked, own), strict=True):
                shares[deal][figure] = units
    return shares
