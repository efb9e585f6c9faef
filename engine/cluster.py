"""Clients spread over the workers of a Dask cluster.

Each task sums some clients, and the sums are exact, so the result does not depend on who did what.
Dask runs a lost task again. Clearing services and the backward sweep run in this process.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from engine.caching.disk import Entry
from engine.caching.entries import profile_entry, profile_of
from engine.caching.keys import engine_digest
from engine.capital.population import Layout, Population
from engine.compute.backend import backend_named
from engine.errors import Problem, Refusal
from engine.exposure.profile import SetSummary
from engine.learning.choice import library_of
from engine.portfolio import Portfolio
from engine.run import Run

_TASKS_A_WORKER = 4
_PATIENCE_SECONDS = 10

Part = tuple[dict[str, Entry], Any, dict[str, float], dict[str, dict[str, SetSummary]]]
"""The named profiles, the pool, and each client's size and summaries, all on the host."""


def _refusal(cause: str, remedy: str) -> Refusal:
    return Refusal(Problem(source="--cluster", cause=cause, remedy=remedy))


def _require_library(portfolio: Portfolio, library: str) -> None:
    with suppress(Refusal):
        if library_of(portfolio.model) == library:
            return
    cause = f"A worker lacks {library}, which the neural learner uses here."
    raise _refusal(cause, "Install that version on all.")


def sum_clients(
    portfolio: Portfolio, layout: Layout, backend_name: str, engine: str, library: str
) -> Part:
    """A worker's task. The portfolio holds only its share of the netting sets."""
    if engine != engine_digest():
        raise _refusal("A worker runs another version of xva-ledger.", "Install this one on all.")
    _require_library(portfolio, library)
    backend = backend_named(backend_name)
    run = Run(portfolio, backend)
    population = Population(run.world, layout)
    for key, profile in run.profiles(list(run.clients)):
        population.add(key, profile)
    population.settle()
    named = {}
    for key, profile in population.named.items():
        facts, arrays = profile_entry(profile)
        named[key] = Entry(facts, {name: backend.to_host(a) for name, a in arrays.items()})
    pool = None if population.pool is None else backend.to_host(population.pool)
    return named, pool, population.sizes, population.sets


def gather_on_cluster(run: Run, address: str) -> Population:
    try:
        import distributed
    except ImportError:
        remedy = "Install xva-ledger with its cluster extra."
        raise _refusal("Dask is not installed.", remedy) from None

    population = Population(run.world, run.layout)
    try:
        with distributed.Client(address, timeout=_PATIENCE_SECONDS, set_as_default=False) as client:
            client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
            tasks = min(_TASKS_A_WORKER * len(client.nthreads()), len(run.clients))
            software = engine_digest(), library_of(run.portfolio.model)
            terms = run.layout, run.world.backend.name, *software
            shares = (_share(run, list(run.clients)[task::tasks]) for task in range(tasks))
            # Only the iterator holds the futures, so a worker frees each part once it is merged.
            parts = distributed.as_completed(
                [client.submit(sum_clients, share, *terms, pure=False) for share in shares],
                loop=client.loop,
            )
            run.progress("clients", 0, len(run.clients))
            for future in parts:
                _merge(run, population, future.result())
                run.progress("clients", len(population.sizes), len(run.clients))
    except (OSError, ValueError, distributed.KilledWorker, distributed.CancelledError) as error:
        raise _refusal(
            f"The cluster at {address} did not finish the work: {error or type(error).__name__}.",
            "Check that its scheduler and at least one worker run, with enough memory.",
        ) from None
    for key, profile in run.profiles(list(run.services)):
        population.add(key, profile)
    population.settle()
    return population


def _share(run: Run, keys: Sequence[str]) -> Portfolio:
    """With new deal objects, which carry their terms but not their cached schedules.

    A client's profile does not depend on where its deals are cleared.
    """
    sets = (position.netting_set for key in keys for position in run.clients[key])
    bare = (replace(s, deals={name: replace(deal) for name, deal in s.deals.items()}) for s in sets)
    by_name = {s.name: replace(s, cleared_at=None) for s in bare}
    return replace(run.portfolio, netting_sets=by_name, services={})


def _merge(run: Run, population: Population, part: Part) -> None:
    xp, (named, pool, sizes, sets) = run.world.backend.xp, part
    for key, size in sizes.items():
        population.note(key, size, sets[key])
    if pool is not None:
        population.resume(xp.asarray(pool))
    for key, (facts, arrays) in named.items():
        # Dask may hand over read-only buffers, for which each kernel would be compiled again.
        population.add(key, profile_of(Entry(facts, {n: xp.array(a) for n, a in arrays.items()})))
