"""Map over the clients and sum them, doing again only those that a cached census lacks."""

from collections.abc import Iterator
from dataclasses import dataclass

from engine.caching.cache import Cache
from engine.caching.entries import Census, Member, profile_entry, profile_of
from engine.caching.keys import client_key, service_key, setting_key
from engine.capital.population import Population
from engine.capital.sweep import BookAtNode, Sweep
from engine.cluster import gather_on_cluster
from engine.compute.backend import Backend, backend_named
from engine.exposure.profile import ClientProfile
from engine.memory import NAMED_CLIENTS
from engine.options import Options, Progress
from engine.portfolio import Portfolio
from engine.run import Run


@dataclass(frozen=True)
class Gathered:
    run: Run
    population: Population

    def sweep(self) -> tuple[Sweep, Iterator[BookAtNode]]:
        run = self.run
        sweep = Sweep(run.world, self.population, run.shocks, run.learner("bank"))

        def reported() -> Iterator[BookAtNode]:
            for done, book in enumerate(sweep.nodes(), start=1):
                run.progress("capital", done, run.world.grid.nodes)
                yield book

        return sweep, reported()


def gather_afresh(run: Run) -> Gathered:
    population = Population(run.world, run.layout)
    for key, profile in run.profiles(run.keys):
        population.add(key, profile)
    population.settle()
    return Gathered(run, population)


def gather(portfolio: Portfolio, options: Options) -> Gathered:
    backend, progress = backend_named(options.backend), options.progress
    if options.cluster:
        run = Run(portfolio, backend, progress)
        return Gathered(run, gather_on_cluster(run, options.cluster))
    if options.cache is None:
        return gather_afresh(Run(portfolio, backend, progress))
    return _Update(portfolio, backend, progress, options.cache).gathered()


class _Update:
    """Brings the census that is cached under a portfolio's setting up to that portfolio."""

    def __init__(
        self, portfolio: Portfolio, backend: Backend, progress: Progress | None, cache: Cache
    ) -> None:
        self._cache, self._backend = cache, backend
        self._setting = setting_key(portfolio, backend.name)
        self._census = Census.of(cache.get(self._setting, backend))
        self._run = Run(portfolio, backend, progress, cache=cache, outlines=self._census.outlines)
        self._contents = {key: self._content(self._run, key) for key in self._run.keys}
        self._stored: set[str] = set()

    def gathered(self) -> Gathered:
        run, members = self._run, self._census.members
        population = Population(run.world, run.layout)
        pooled = self._resume_pool(population)
        for key, member in pooled.items():
            population.note(key, member.size, member.sets)
        others = [key for key in run.keys if key not in pooled]
        for key, profile in run.profiles(others, self._profile):
            # A client that has just changed is likely to change again, even if it is pooled.
            if pooled and len(self._stored) < 2 * NAMED_CLIENTS:
                self._store(key, profile)
            population.add(key, profile)
        for key in population.largest(NAMED_CLIENTS):
            if key in pooled:
                population.take_out(profile := self._profile(key))
                population.add(key, profile)
        population.settle()

        for key, profile in population.named.items():
            self._store(key, profile)
        contents = {key: member.content for key, member in members.items()}
        if contents != self._contents or len(others) > NAMED_CLIENTS:
            self._cache.put(self._setting, self._new_census(population).entry(), self._backend)
        self._cache.earlier = run.portfolio
        return Gathered(run, population)

    def _resume_pool(self, population: Population) -> dict[str, Member]:
        """Start from the cached pool, less its changed clients. Returns those left in it."""
        census, run = self._census, self._run
        pooled = {key: member for key, member in census.members.items() if member.pooled}
        kept = {key: m for key, m in pooled.items() if self._contents.get(key) == m.content}
        if (
            census.pool is None
            or census.pool_terms != run.layout.terms
            or 2 * len(kept) <= len(pooled)
        ):
            return {}
        population.resume(census.pool)
        earlier = None
        for key in sorted(pooled.keys() - kept.keys()):
            if entry := self._cache.get(pooled[key].content, self._backend):
                population.take_out(profile_of(entry))
                continue
            earlier = earlier or self._earlier_run()
            if (
                not earlier
                or key not in earlier.keys
                or self._content(earlier, key) != pooled[key].content
            ):
                population.pool = None
                return {}
            population.take_out(earlier.profile(key))
        return kept

    def _earlier_run(self) -> Run | None:
        earlier = self._cache.earlier
        if earlier is None or setting_key(earlier, self._backend.name) != self._setting:
            return None
        return Run(earlier, self._backend, cache=self._cache, outlines=self._census.outlines)

    def _content(self, run: Run, key: str) -> str:
        if key in run.services:
            return service_key(self._setting, run.services[key].service.name, run.portfolio)
        sets = (position.netting_set for position in run.clients[key])
        return client_key(self._setting, sets, run.portfolio)

    def _profile(self, key: str) -> ClientProfile:
        if entry := self._cache.get(self._contents[key], self._backend):
            self._stored.add(key)
            return profile_of(entry)
        return self._run.profile(key)

    def _store(self, key: str, profile: ClientProfile) -> None:
        if key not in self._stored:
            self._stored.add(key)
            self._cache.put(self._contents[key], profile_entry(profile), self._backend)

    def _new_census(self, population: Population) -> Census:
        run = self._run
        members = {
            key: Member(
                content, population.sizes[key], key not in population.named, population.sets[key]
            )
            for key, content in self._contents.items()
        }
        outlines = {p.netting_set.digest: p.outline for p in run.positions.values()}
        return Census(outlines, members, run.layout.terms, population.pool)
