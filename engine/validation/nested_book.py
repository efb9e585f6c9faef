"""The book's reserve and EC at one date, from inner paths that start at each outer state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple, Self

import numpy as np

from engine.arrays import Array, Floats
from engine.capital import population as total
from engine.capital import sweep as balance
from engine.capital.sweep import BookAtNode
from engine.gathering import Gathered, gather_afresh
from engine.memory import NAMED_CLIENTS
from engine.simulation.branches import BranchedDraws
from engine.simulation.draws import Draws
from engine.simulation.world import World
from engine.validation.branching import Branches, branch
from engine.validation.fitted import Fitted, profile_in
from engine.validation.nested_estimators import Comparison, Inner, shortfall_of
from engine.validation.twin import COEFFICIENTS
from engine.validation.twin_estimator import least_size
from engine.validation.twin_labels import Pair, client_pair

_FIRST_STREAM = 2_000_000
_PATHS_OF_SMALL_BOOK, _LEAST_PATHS = 32_768, 4096
_LEAST_GROUPS, _SCENARIOS_AT_ONCE = 4, 131_072
_IN_THE_TAIL, _LEAST_DRAWS, _USUAL_DRAWS, _MOST_DRAWS = 12, 4, 16, 256
_FEWER_STATES, _LEAST_STATES, _DEEP_PATHS = 16, 32, 256


class Plan(NamedTuple):
    states: int
    inner_paths: int
    draws: int
    """Default scenarios on each inner path."""
    groups: int
    """The inner paths are drawn in so many independent runs."""

    @classmethod
    def of(cls, fitted: Fitted) -> Self:
        """√M inner paths for M states: about the valuation's paths, or more in a small book."""
        paths, small = fitted.portfolio.model.paths, len(fitted.run.positions) <= NAMED_CLIENTS
        budget = max(paths, _LEAST_PATHS, small * min(32 * paths, _PATHS_OF_SMALL_BOOK))
        samples = 2 ** math.ceil(math.log2(_IN_THE_TAIL / (1 - fitted.portfolio.es_level)))
        inner = 2 ** ((budget.bit_length() - 1) // 3)
        # A higher level needs more scenarios to a state, so it gets fewer states.
        while inner**3 > _LEAST_PATHS and inner**2 * samples > _USUAL_DRAWS * budget:
            inner //= 2
        draws = min(max(samples // inner, _LEAST_DRAWS), _MOST_DRAWS)
        groups = min(max(inner**3 * draws // _SCENARIOS_AT_ONCE, _LEAST_GROUPS), inner)
        return cls(inner**2, inner, draws, groups)

    def deep(self) -> "Plan":
        """Few states, each with enough inner paths for a tail that the market alone makes."""
        states = max(self.states // _FEWER_STATES, _LEAST_STATES)
        draws = max(2 * self.inner_paths * self.draws // _DEEP_PATHS, _LEAST_DRAWS)
        groups = max(states * _DEEP_PATHS * draws // _SCENARIOS_AT_ONCE, _LEAST_GROUPS)
        return Plan(states, _DEEP_PATHS, draws, min(groups, _DEEP_PATHS))


@dataclass(frozen=True)
class InnerDraws(BranchedDraws):
    """All the scenarios of a state have the same past defaults, and share out the future ones."""

    def lives(self, name: str, draws: int) -> list[tuple[int, Array]]:
        xp, count = self.backend.xp, draws * self.paths // self.states
        (_, past), (first, _) = super().lives(name, 1)
        squares = Draws(self.backend, self.seed, self.states).normals("strata", name, 4) ** 2
        shift, turn = xp.exp(-(squares[:2] + squares[2:]) / 2)
        # The count is a power of two, so an odd stride visits each stratum once.
        stride = 2 * xp.floor(turn * count / 2) + 1
        places = xp.arange(count)[:, None] * stride / count + shift
        future = -xp.log(1.0 - (places - xp.floor(places)))
        return [(0, xp.tile(past, (draws, 1))), (first, future.reshape(draws, self.paths))]


class NestedBook(NamedTuple):
    reserve: Comparison
    """CVA + MVA of the live clients and the services."""
    ec: Comparison
    services: dict[str, Comparison]
    """The reserve at each one where the bank has deals left."""


def _with_costs(gathered: Gathered) -> Iterator[tuple[BookAtNode, Array]]:
    """With the default losses and margin costs to come, less the noise of which defaults fell."""
    costs = 0.0
    for book in gathered.sweep()[1]:
        costs = costs + book.totals[total.COST] - book.totals[total.SURPRISE]
        yield book, costs


def _services(fitted: Fitted, node: int) -> list[str]:
    return [key for key, clearing in fitted.run.services.items() if node < clearing.grid.nodes - 1]


def _service_pairs(fitted: Fitted, gathered: Gathered, node: int) -> list[Pair]:
    return [client_pair(profile_in(gathered, key), node) for key in _services(fitted, node)]


def fit_errors(fitted: Fitted) -> dict[int, list[tuple[float, float]]]:
    """By chosen node, for the reserve, EC and each service: `level_error` and `sampling_error`."""
    fresh, paths, found = fitted.fresh, fitted.portfolio.model.paths, {}
    # Where defaults are so rare that few batches hold one, their spread is no guide.
    unseen = fitted.one_default / (1 - fitted.portfolio.es_level)

    def errors(residual: Array, floor: float) -> tuple[float, float]:
        by_path = residual.reshape(-1, fresh.run.world.paths).mean(axis=0)
        sampling = math.sqrt(COEFFICIENTS * float(by_path.var()) / paths)
        return math.hypot(fitted.error_of_fit(residual), floor), sampling

    for book, costs in _with_costs(fresh.gathered):
        if book.node in fitted.nodes:
            tail = book.shortfall.label - book.shortfall.capital
            found[book.node] = [errors(costs - book.totals[total.RESERVE], 0), errors(tail, unseen)]
            pairs = _service_pairs(fitted, fresh.gathered, book.node)
            found[book.node] += (errors(label - fit, 0) for fit, label in pairs)
        if len(found) == len(fitted.nodes):
            break
    return found


def _inner_paths(fitted: Fitted, node: int, plan: Plan, group: int) -> Branches:
    stream = _FIRST_STREAM + node * (plan.groups + 1)
    branches = branch(
        fitted.run,
        node,
        states=plan.states,
        continuations=plan.inner_paths // plan.groups,
        past_seed=fitted.seed(stream),
        future_seed=fitted.seed(stream + 1 + group),
        default_draws=plan.draws,
    )
    world = branches.run.world
    draws = InnerDraws(*(getattr(world.draws, term.name) for term in fields(world.draws)))
    shape = world.grid, world.factors, world.sources
    branches.run.world = World(world.portfolio, world.backend, *shape, draws=draws)
    return branches


def _group(fitted: Fitted, node: int, plan: Plan, group: int) -> tuple[Floats, Floats]:
    """The year's losses, [state, sample]; then by state: costs, reserve, EC, VaR, EC > KVA.

    The reserve and the costs of each service follow.
    """
    branches, host = _inner_paths(fitted, node, plan, group), fitted.backend.to_host
    gathered = gather_afresh(branches.run)
    book, costs = next(found for found in _with_costs(gathered) if found[0].node == node)
    tail = book.shortfall
    charged = tail.capital > book.balances[balance.KVA]
    rows = [costs, book.totals[total.RESERVE], tail.capital, tail.quantile, charged]
    rows += (row for pair in _service_pairs(fitted, gathered, node) for row in pair)
    means = np.stack([host(branches.by_state(row).mean(axis=0)) for row in rows])
    return host(branches.by_state(book.year_loss)).T.astype(np.float32), means


def _groups(fitted: Fitted, node: int, plan: Plan) -> tuple[Floats, Floats]:
    """As `_group`, with the group as the second axis."""
    groups = [_group(fitted, node, plan, group) for group in range(plan.groups)]
    losses, means = (np.stack(parts, axis=1) for parts in zip(*groups, strict=True))
    return losses, means


def nested_book(
    fitted: Fitted, node: int, plan: Plan, errors: list[tuple[float, float]]
) -> NestedBook:
    """`errors` are those of `fit_errors` at the node."""
    losses, means = _groups(fitted, node, plan)
    parts = slice(None), slice(0, None, 2), slice(1, None, 2)
    least = least_size(fitted.valuation)

    def reserve(held: Floats, costs: Floats, error: tuple[float, float]) -> Comparison:
        whole, *halves = (Inner(costs[part].mean(axis=0), np.zeros(plan.states)) for part in parts)
        return Comparison(held.mean(axis=0), whole, halves, least, *error)

    services = map(reserve, means[5::2], means[6::2], errors[2:])
    whole, *halves = (shortfall_of(losses[:, part], fitted.portfolio.es_level) for part in parts)
    return NestedBook(
        reserve(means[1], means[0], errors[0]),
        Comparison(means[2].mean(axis=0), whole, halves, least, *errors[1]),
        dict(zip(_services(fitted, node), services, strict=True)),
    )


def excess_of_label(fitted: Fitted, node: int, plan: Plan) -> tuple[Inner, Floats]:
    """By state: what the VaR's error adds to the mean of EC's label, and EC. Where EC is charged.

    Both shortfalls are of the same samples, so most of their noise cancels.
    """
    (losses, means), level = _groups(fitted, node, plan), fitted.portfolio.es_level
    ec, var, charged = means[2:5].mean(axis=1)
    beyond = np.maximum(losses - var[:, None, None], 0.0).mean(axis=(1, 2)) / (1 - level)
    least = shortfall_of(losses, level)
    excess = var + beyond - losses.mean(axis=(1, 2), dtype=np.float64) - least.value
    return Inner(charged * excess, charged * least.doubt), charged * ec
