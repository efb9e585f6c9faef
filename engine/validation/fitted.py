"""A book fitted once, and its fits on fresh paths: what each section of the validation is given."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from engine.arrays import Array, Floats
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.clearing.plan import MEMBERS
from engine.compute.backend import backend_named
from engine.errors import Problem, Refusal
from engine.exposure import profile as field
from engine.exposure.position import Position
from engine.exposure.profile import ClientProfile
from engine.gathering import Gathered, gather_afresh
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.results import standard_error
from engine.run import Run
from engine.simulation.draws import batch_means
from engine.terms import DAYS_PER_YEAR
from engine.valuation import value_gathered

FRESH_PATHS = 16_384
"""The most that are shared between sections, since all their dates are held at once."""

_FRESH_SEED, _STREAM_STEP = 0x2545F4914F6CDD1D, 0x9E3779B97F4A7C15
_KEPT, _FEWEST_PATHS = 10, 64
_SET_PATHS, _CELLS, _MOST_TIMES = 2**16, 2**22, 8
"""The most of `many_fresh`: paths over all the netting sets, scenarios over all the dates, and
paths for each of the fits'."""
_SHARES_OF_LIFE = (0.1, 0.3, 0.6)


@dataclass(frozen=True)
class Fresh:
    """The book on paths that no fit has seen. Arrays are [node, draw x path], single precision."""

    gathered: Gathered
    reserve: Array
    """CVA + MVA of the live clients and the services."""
    fva: Array
    kva: Array
    ec: Array
    var: Array
    """The quantile under EC."""
    label: Array
    """What EC is the conditional mean of."""
    year_loss: Array
    loss: Array
    """The trading loss L since today."""
    jumps: Array
    """The part of it that is due to which defaults were drawn. Its mean is zero."""
    need: Array
    """The live clients' value, less variation margin."""

    @property
    def run(self) -> Run:
        return self.gathered.run


class Fitted:
    def __init__(
        self,
        portfolio: Portfolio,
        options: Options = PLAIN,
        *,
        at: Sequence[float] = (),
        accuracy: float = 0.01,
    ) -> None:
        """`at` is in years from today. `accuracy` is the error aimed at, as a share of a figure."""
        self.portfolio, self.options, self.accuracy = portfolio, options, accuracy
        self.backend = backend_named(options.backend)
        self.run = Run(portfolio, self.backend, options.progress)
        """On the valuation's own paths. Its `estimates` are the fits."""
        self.times: Floats = self.run.world.grid.times
        self._check(at)
        self.valuation = value_gathered(gather_afresh(self.run))
        self.nodes = self._nearest(at or [share * self.times[-1] for share in _SHARES_OF_LIFE])
        """The chosen dates, in order. Neither today nor the last node is among them."""

    def _check(self, at: Sequence[float]) -> None:
        def day(years: float) -> dt.date:
            return self.portfolio.date + dt.timedelta(days=round(years * DAYS_PER_YEAR))

        ends = [position.open_until for position in held_in(self.run)]
        ends += (c.closed_in / DAYS_PER_YEAR for c in self.run.services.values() if c.closing)
        end = max(ends, default=math.inf)
        for years in at:
            if years <= 0:
                cause = f"{day(years)} is not after the book's date, {self.portfolio.date}."
                remedy = "Name a future date. --as-of chooses a past state of the book."
            elif years > end:
                cause = f"Nothing is left at risk on {day(years)}."
                remedy = f"Name a date up to {day(end)}." if end else "Leave it out."
            else:
                continue
            raise Refusal(Problem(source="--at", cause=cause, remedy=remedy))

    def _nearest(self, years: Sequence[float]) -> list[int]:
        inner = self.times[1:-1]
        return sorted({1 + int(abs(inner - t).argmin()) for t in years}) if len(inner) else []

    def learns_exposure(self, *, cleared: bool = False) -> bool:
        """Whether a fit may stand between the paths and a client's loss: of margin or exercise."""
        exposed = [position for own in self.run.clients.values() for position in own]
        exposed = [p for p in exposed if p.netting_set.cleared_at or not cleared]
        return any(
            not p.is_linear or bool(csa and (csa.posted_im_level or csa.received_im_level))
            for p in exposed
            for csa in [p.netting_set.csa]
        )

    def with_model(self, **changes: Any) -> Portfolio:
        """The book under other terms of the model, such as `paths` or `steps_per_year`."""
        model = self.portfolio.model
        changes = {"default_draws": model.draws_per_path} | changes
        return replace(self.portfolio, model=model.model_copy(update=changes))

    def seed(self, stream: int) -> int:
        """Independent of the valuation's and of every other stream's. `fresh` takes stream 0."""
        return self.portfolio.model.seed ^ ((_FRESH_SEED + stream * _STREAM_STEP) % 2**63)

    def apply(self, stream: int, **changes: Any) -> Run:
        """A run that applies the fits to other paths, and fits nothing."""
        portfolio = self.with_model(seed=self.seed(stream), **changes)
        return Run(portfolio, self.backend, estimates=self.run.estimates)

    @cached_property
    def fresh(self) -> Fresh:
        """Only for a book with something at risk."""
        model, nodes = self.portfolio.model, len(self.times)
        per_path = self.run.bytes_per_path(model=model, nodes=nodes)
        per_path += _KEPT * 4 * nodes * model.draws_per_path
        # They are held while the other sections work, so they leave those half of the memory.
        fit = max(self.backend.memory_bytes // (2 * per_path), _FEWEST_PATHS)
        return self.fresh_on(min(model.paths, FRESH_PATHS, fit))

    def many_fresh(self) -> Fresh:
        """A tail is noisy, so a small book gets more paths for it than its fits had."""
        fresh, sets = self.fresh, sum(map(len, self.run.clients.values()))
        sets += sum(MEMBERS + len(clearing.names) for clearing in self.run.services.values())
        paths = fresh.run.world.paths
        limits = _SET_PATHS // sets, _CELLS * paths // fresh.ec.size, _MOST_TIMES * paths
        more = min(*limits, FRESH_PATHS)
        return self.fresh_on(more) if more >= 2 * paths else fresh

    def fresh_on(self, paths: int, stream: int = 0) -> Fresh:
        run = self.apply(stream, paths=paths)
        world, xp, gathered = run.world, self.backend.xp, gather_afresh(run)
        rows = xp.empty((_KEPT, world.grid.nodes, world.default_draws * world.paths), np.float32)
        to_come = 0.0
        for book in gathered.sweep()[1]:
            to_come = to_come + book.totals[total.SURPRISE]
            held = book.totals[total.RESERVE], *book.balances[[balance.FVA, balance.KVA]]
            tail = book.shortfall.capital, book.shortfall.quantile, book.shortfall.label
            since = book.year_loss, -book.surprise, -to_come
            rows[:, book.node] = xp.stack([*held, *tail, *since, book.totals[total.NEED_AFTER]])
        rows[7:9] -= rows[7:9, :1].copy()
        return Fresh(gathered, *rows)

    def error_of_fit(self, label: Array, run: Run | None = None) -> float:
        """Of the mean of a fit to a label, which is given on a run's paths, or the fresh ones."""
        run = run or self.fresh.run
        return mean_and_error(run, label)[1] * math.sqrt(run.world.paths / self.run.world.paths)

    @cached_property
    def one_default(self) -> float:
        """What one more drawn default adds to a mean loss on the fresh paths.

        Where defaults are so rare that few batches hold one, their spread is no guide to the error.
        """
        world, book = self.fresh.run.world, self.portfolio
        losses = defaults = 0.0
        for first, *others in self.run.clients.values():
            if not first.in_close_out:
                years = np.array([max(p.open_until for p in (first, *others))])
                survival = book.hazard_curve(first.netting_set.counterparty).decay(years)
                defaults += 1 - float(survival[0])
                sets = (self.valuation.netting_sets[p.netting_set.name] for p in (first, *others))
                losses += sum(own.cva for own in sets)
        # A service's guide to the tail holds the mean size of a refill.
        services = (profile_in(self.fresh.gathered, key) for key in self.run.services)
        refills = (float(profile.fields[0, field.JUMP_MEAN].mean()) for profile in services)
        size = max([losses / defaults if defaults else 0.0, *refills])
        return size / (world.default_draws * world.paths)

    def report(self, stage: str, done: int, total: int) -> None:
        self.options.report(stage, done, total)


def held_in(run: Run) -> list[Position]:
    """Those at risk: the clients', and then those in the bank's accounts at each service."""
    exposed = (position for own in run.clients.values() for position in own)
    return [*exposed, *(h.position for c in run.services.values() for h in c.holdings)]


def profile_in(gathered: Gathered, key: str) -> ClientProfile:
    """One that was pooled is found again."""
    return gathered.population.named.get(key) or gathered.run.profile(key)


def mean_and_error(run: Run, values: Array) -> tuple[float, float]:
    """Of values by path, or by draw x path, with the standard error from the run's batches."""
    by_path = values.reshape(-1, run.world.paths).mean(axis=0, dtype=np.float64)
    batches = batch_means(run.world.backend, by_path)
    return float(batches.mean()), standard_error(batches.tolist())
