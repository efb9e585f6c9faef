"""The part of each figure that is due to wrong-way risk.

The book is valued with defaults independent of the market, and again as each cause is put back.
All the valuations share their draws, so a difference has far less noise than either side.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Floats
from engine.clearing.terms import client_account
from engine.gathering import gather
from engine.model import Model
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.results import standard_error
from engine.shocks import common_shock, shocks_of
from engine.simulation.intensities import is_random
from engine.valuation import value_gathered

CAUSES = ("client_intensities", "bank_intensity", "jumps")
"""In the order in which they are put back. What two do together counts with the later one."""
BOOK_FIGURES = ("cva", "fva", "mva", "ec", "kva", "dva")
CLIENT_FIGURES = ("cva", "mva", "dva")
"""The others net over the whole book."""


@dataclass(frozen=True)
class Estimate:
    figures: dict[str, float]
    standard_errors: dict[str, float]


@dataclass(frozen=True)
class Split:
    """`total` is `independent` + `wrong_way`, and that is the sum of the `causes`."""

    total: Estimate
    independent: Estimate
    wrong_way: Estimate
    causes: dict[str, Estimate]


@dataclass(frozen=True)
class WrongWay:
    book: Split
    clients: dict[str, Split]
    modelled: tuple[str, ...]
    """The causes for which the model has terms."""
    still: tuple[str, ...]
    """The intensities that are correlated to no effect, because they do not move today."""


def wrong_way_parts(portfolio: Portfolio, options: Options = PLAIN) -> WrongWay:
    stages: list[tuple[Floats, dict[str, Floats]]] = []
    # The full model goes last, so the cache is left as a valuation would leave it.
    models = [_with_causes(portfolio, CAUSES[:count]) for count in range(len(CAUSES) + 1)]
    for count, model in enumerate(models):
        same = count and model == models[count - 1]
        stages.append(stages[-1] if same else _batches(replace(portfolio, model=model), options))
    books, clients = zip(*stages, strict=True)
    return WrongWay(
        _split(BOOK_FIGURES, np.array(books)),
        {n: _split(CLIENT_FIGURES, np.array([c[n] for c in clients])) for n in sorted(clients[0])},
        tuple(cause for at, cause in enumerate(CAUSES) if models[at] != models[at + 1]),
        tuple(sorted(_still(portfolio))),
    )


def _with_causes(portfolio: Portfolio, causes: Collection[str]) -> Model:
    model, bank = portfolio.model, portfolio.bank
    banks = {f"credit:{bank}", *(s.factor for s in model.common_shocks if bank in s.names)}
    pairs = tuple(
        pair
        for pair in model.correlations
        if not (pair.intensity and pair.value)
        or ("bank_intensity" if pair.intensity in banks else "client_intensities") in causes
    )
    jumps = model.jumps_at_default
    if "jumps" not in causes and any(any(own.values()) for own in (jumps or {}).values()):
        jumps = None
    return model.model_copy(update={"correlations": pairs, "jumps_at_default": jumps})


def _batches(portfolio: Portfolio, options: Options) -> tuple[Floats, dict[str, Floats]]:
    """[figure, batch], for the book and for each client with something at stake."""
    gathered = gather(portfolio, options)
    clients: dict[str, Floats] = {}
    parties = {n: s for s in portfolio.services for n in (s, client_account(s))}
    parties |= {name: s.counterparty for name, s in portfolio.netting_sets.items()}
    for name, summary in gathered.population.summaries().items():
        own, client = summary.batches, parties[name]
        own = own | {"dva": own["ftd_dva"] + own["cva"] - own["ftd_cva"]}
        clients[client] = clients.get(client, 0.0) + np.array([own[f] for f in CLIENT_FIGURES])
    book = value_gathered(gathered).batches
    return np.array([book[figure] for figure in BOOK_FIGURES]), clients


def _split(names: tuple[str, ...], stages: Floats) -> Split:
    """From [stage, figure, batch]."""

    def estimate(batches: Floats) -> Estimate:
        rows = dict(zip(names, batches, strict=True))
        return Estimate(
            {name: float(row.mean()) for name, row in rows.items()},
            {name: standard_error(row.tolist()) for name, row in rows.items()},
        )

    causes = dict(zip(CAUSES, map(estimate, np.diff(stages, axis=0)), strict=True))
    return Split(
        estimate(stages[-1]), estimate(stages[0]), estimate(stages[-1] - stages[0]), causes
    )


def _still(portfolio: Portfolio) -> Iterator[str]:
    model = portfolio.model
    correlated = {pair.intensity for pair in model.correlations if pair.value}
    for name in model.credit.keys() & portfolio.market.credit.keys():
        if f"credit:{name}" in correlated and not is_random(shocks_of(name, portfolio)[0]):
            yield f"credit:{name}"
    for terms in model.common_shocks:
        factor = terms.factor
        if factor and factor in correlated and not is_random(common_shock(terms, portfolio)):
            yield factor
