"""The valuation of a whole book."""

import math
from collections.abc import Iterable

import numpy as np

from engine.arrays import Floats
from engine.caching.entries import valuation_entry, valuation_of
from engine.caching.keys import valuation_key
from engine.capital import sweep as balance
from engine.clearing.figures import cleared_sets, service_figures
from engine.clearing.terms import client_account
from engine.compute.backend import backend_named
from engine.exposure.profile import SetSummary
from engine.gathering import Gathered, gather
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.results import FIGURES, METHOD_VERSION, NettingSetFigures, Valuation, standard_error
from engine.run import Run
from engine.simulation.draws import BATCHES

_BY_SET = ("cva", "mva", "ftd_cva", "ftd_dva")
_BY_BOOK = ("fva", "fva_rc_only", "fva_gross", "kva", "kva_shareholders", "ec")
_PROFILES = ("mtm", "cva", "fva", "mva", "ec", "kva", "borrowing")


def value_portfolio(portfolio: Portfolio, options: Options = PLAIN) -> Valuation:
    cache, backend = options.cache, backend_named(options.backend)
    if cache is None:
        return value_gathered(gather(portfolio, options))
    key = valuation_key(portfolio, backend.name)
    if entry := cache.get(key, backend):
        return valuation_of(entry)
    valuation = value_gathered(gather(portfolio, options))
    cache.put(key, valuation_entry(valuation), backend)
    return valuation


def value_gathered(gathered: Gathered) -> Valuation:
    run = gathered.run
    batches = {name: np.zeros(BATCHES) for name in _BY_BOOK}
    profiles = {name: np.zeros(run.world.grid.nodes) for name in _PROFILES}
    if run.keys:
        sweep, books = gathered.sweep()
        for book in books:
            means = run.world.backend.to_host(book.balances.mean(axis=1))
            profiles["fva"][book.node], profiles["kva"][book.node] = means[
                [balance.FVA, balance.KVA]
            ]
            profiles["borrowing"][book.node] = means[balance.BORROWING_AFTER]
            profiles["ec"][book.node] = float(book.shortfall.capital.mean())
        batches = sweep.figures(book)
    return _summarised(run, gathered.population.summaries(), batches, profiles)


def _summarised(
    run: Run, sets: dict[str, SetSummary], batches: dict[str, Floats], profiles: dict[str, Floats]
) -> Valuation:
    portfolio = run.portfolio
    summaries = sets.values()
    for name in _BY_SET:
        batches[name] = _total(summary.batches[name] for summary in summaries)
    cleared = [own for name in portfolio.services for own in cleared_sets(name, portfolio, sets)]
    for name in ("cva", "mva"):
        batches[f"c{name}"] = _total(summary.batches[name] for summary in cleared)
    for summary in summaries:
        for name, means in summary.means.items():
            profiles[name][: len(means)] += means
    mirrors = {client_account(name): 0.0 - c.clients_value for name, c in run.clearings.items()}
    live = (p.clean_value for p in run.positions.values() if not p.in_close_out)
    mtm = math.fsum([*live, *mirrors.values()])
    values = {name: position.clean_value for name, position in run.positions.items()} | mirrors
    batches["mtm"] = np.full(BATCHES, mtm)
    _add_derived(batches)

    figures = {name: float(batches[name].mean()) for name in FIGURES} | {"mtm": mtm}
    for name in _PROFILES[:-1]:
        profiles[name][0] = figures[name]
    return Valuation(
        **figures,
        standard_errors={name: standard_error(batches[name].tolist()) for name in FIGURES},
        netting_sets={
            name: _set_figures(values.get(name, 0.0), sets.get(name))
            for name in sorted(values | sets)
        },
        profiles={"years": run.world.grid.times.tolist()}
        | {name: means.tolist() for name, means in profiles.items()},
        batches={name: batches[name].tolist() for name in FIGURES},
        inputs=portfolio.digest,
        method_version=METHOD_VERSION,
        backend=run.world.backend.name,
        paths=portfolio.model.paths,
        seed=portfolio.model.seed,
        services={name: service_figures(name, portfolio, sets) for name in sorted(run.clearings)},
    )


def _total(parts: Iterable[Floats]) -> Floats:
    return sum(parts, start=np.zeros(BATCHES))


def _add_derived(batches: dict[str, Floats]) -> None:
    batches["ca"] = batches["cva"] + batches["fva"] + batches["mva"]
    batches["dva"] = batches["ftd_dva"] + batches["cva"] - batches["ftd_cva"]
    batches["fda"], batches["mda"] = batches["fva"], batches["mva"]
    batches["cl"] = batches["dva"] + batches["fda"] + batches["mda"]
    batches["kva_creditors"] = batches["kva"] - batches["kva_shareholders"]


def _set_figures(mtm: float, summary: SetSummary | None) -> NettingSetFigures:
    batches = summary.batches if summary else dict.fromkeys(_BY_SET, _total([]))
    cva, mva, ftd_cva, ftd_dva = (float(batches[figure].mean()) for figure in _BY_SET)
    return NettingSetFigures(
        mtm=mtm,
        cva=cva,
        mva=mva,
        dva=ftd_dva + cva - ftd_cva,
        ftd_cva=ftd_cva,
        ftd_dva=ftd_dva,
        cva_standard_error=standard_error(batches["cva"].tolist()),
        funded_margin=summary.funded_margin if summary else 0.0,
    )
