"""The book's CA and KVA, shared among netting sets and deals by their marginal contributions.

A deal's contribution is the derivative of a figure by the deal's size (Euler's rule), taken along
the paths. What no deal's size explains, such as the effect of margin, is shared out in proportion.
"""

from dataclasses import dataclass

import numpy as np

from engine.capital.contributions import Contributions, contributions_of, fitted_to
from engine.capital.marginals import MarginalsRecorder
from engine.clearing.shares import service_contributions
from engine.clearing.terms import client_account
from engine.gathering import gather
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.results import Share


@dataclass(frozen=True)
class Allocation:
    """Each kind sums to the book's figure. A hedge's share is negative."""

    deals: dict[str, Share]
    netting_sets: dict[str, Share]


def allocate(portfolio: Portfolio, options: Options = PLAIN) -> Allocation:
    gathered = gather(portfolio, options)
    run, summaries = gathered.run, gathered.population.summaries()
    sizes = {name: len(position.netting_set.deals) for name, position in run.positions.items()}
    sizes |= {client_account(service): 0 for service in portfolio.services}
    found = {name: Contributions(*np.zeros((4, size))) for name, size in sizes.items()}
    fva = kva = 0.0
    if run.keys:
        recorder, (sweep, books) = MarginalsRecorder(run.world), gathered.sweep()
        for book in books:
            recorder.record(book)
        figures, marginals = sweep.figures(book), recorder.marginals()
        fva, kva = (float(figures[name].mean()) for name in ("fva", "kva"))
        del sweep, books, recorder, gathered
        for done, (key, positions) in enumerate(run.clients.items()):
            run.progress("allocation", done, len(run.clients))
            for position in (p for p in positions if p.netting_set.deals):
                name, inputs = position.netting_set.name, (marginals, run.learner(key))
                found[name] = contributions_of(run.world, position, summaries[name], *inputs)
        for key, clearing in run.services.items():
            if not clearing.holdings:
                continue
            added = service_contributions(run.world, clearing, run.profile(key), marginals)
            found |= {name: found[name] + parts for name, parts in added.items()}

    cva, mva, funding, capital = (
        np.concatenate([np.empty(0), *(getattr(parts, kind) for parts in found.values())])
        for kind in ("cva", "mva", "funding", "capital")
    )
    if not len(cva):
        return Allocation({}, dict.fromkeys(sizes, Share(0.0, 0.0, 0.0, 0.0)))
    table = np.column_stack([cva, fitted_to(fva, funding), mva, fitted_to(kva, capital)])
    by_set = np.split(table, np.cumsum(list(sizes.values()))[:-1])
    names = (deal for position in run.positions.values() for deal in position.netting_set.deals)
    return Allocation(
        {name: Share(*row) for name, row in zip(names, table.tolist(), strict=True)},
        {name: Share(*rows.sum(axis=0).tolist()) for name, rows in zip(sizes, by_set, strict=True)},
    )
