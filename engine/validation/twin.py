"""Twin Monte Carlo: how far each learned conditional mean is from the true one, path by path."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.gathering import gather_afresh
from engine.validation.branching import branch
from engine.validation.fitted import Fitted, profile_in
from engine.validation.lines import Line, Plot, Section, Series, Table, Unit
from engine.validation.services import reserve_name
from engine.validation.twin_estimator import LEAST_SIZE, TwinError, least_size, twin_moments
from engine.validation.twin_labels import book_pairs, client_pair

SHAPE_ALLOWANCE = 0.1
"""A fit's errors average to zero, so they reach today's figures by their square: here 1%."""
COEFFICIENTS = 16
"""The yardstick for sampling error is least squares with so many, whatever the learner."""
MOST_ALLOWED = 0.3
"""Noisy labels explain a larger error, but a figure so far out is no guide to a scenario."""

_GROSS = 0.5
_CLIENTS_SHOWN = 5
_STATES, _FEWEST_FUTURES, _FUTURES, _MOST_ROUNDS, _MOST_DRAWS = 256, 8, 32, 4, 8
_FIRST_STREAM = 1_000_000


@dataclass(frozen=True)
class TwinErrors:
    node: int
    figures: dict[str, TwinError]
    """Of the book's `reserve` (CVA + MVA, which are learned as one), `fva`, `kva` and `ec`."""
    clients: dict[str, TwinError]
    """Of the reserves of the largest clients and of the services, where deals are left."""


def _by_client(fitted: Fitted, figure: str) -> dict[str, float]:
    sets = fitted.valuation.netting_sets
    return {
        key: sum(getattr(sets[p.netting_set.name], figure) for p in positions)
        for key, positions in fitted.run.clients.items()
        if not positions[0].in_close_out
    }


def _most_mva(fitted: Fitted) -> str | None:
    mva = {key: amount for key, amount in _by_client(fitted, "mva").items() if amount > 0}
    return max(mva, key=mva.__getitem__, default=None)


def _largest_clients(fitted: Fitted) -> list[str]:
    """By CVA, then the one with the most MVA. With one client there is only the book."""
    cva, margined = _by_client(fitted, "cva"), _most_mva(fitted)
    keys = heapq.nlargest(_CLIENTS_SHOWN, cva, key=cva.__getitem__)
    keys += [margined] if margined and margined not in keys else []
    return keys if len(fitted.run.keys) > 1 else []


def _has_deals(fitted: Fitted, key: str, node: int) -> bool:
    run = fitted.run
    held = [run.services[key]] if key in run.services else run.clients[key]
    return any(node < each.grid.nodes - 1 for each in held)


def _effort(fitted: Fitted) -> tuple[int, int]:
    """Futures of a state, and rounds. A date of a large book costs about one valuation."""
    multiple = min(max(128 // len(fitted.run.positions), 1), 16)
    futures = max(multiple * fitted.portfolio.model.paths // _STATES, _FEWEST_FUTURES)
    return min(futures, _FUTURES), min(math.ceil(futures / _FUTURES), _MOST_ROUNDS)


def twin_errors(fitted: Fitted, node: int, rounds: int | None = None) -> TwinErrors:
    """Each round draws more states. They are the same ones under every learner."""
    model, (futures, usual) = fitted.portfolio.model, _effort(fitted)
    figures: dict[str, list[Array]] = defaultdict(list)
    clients: dict[str, list[Array]] = defaultdict(list)
    keys = *_largest_clients(fitted), *fitted.run.services
    watched = [key for key in keys if _has_deals(fitted, key, node)]
    for turn in range(rounds or usual):
        stream = _FIRST_STREAM + 2 * (turn * len(fitted.times) + node)
        twins = branch(
            fitted.run,
            node,
            states=_STATES,
            continuations=futures,
            past_seed=fitted.seed(stream),
            future_seed=fitted.seed(stream + 1),
            default_draws=min(model.draws_per_path, _MOST_DRAWS),
        )
        gathered = gather_afresh(twins.run)
        own = [(key, client_pair(profile_in(gathered, key), node)) for key in watched]
        for found, pairs in ((figures, book_pairs(gathered, node)), (clients, own)):
            for key, pair in pairs:
                fit, label = (fitted.backend.to_host(twins.by_scenario(part)) for part in pair)
                found[key].append(twin_moments(fit, label, model.draws_per_path))
        del twins, gathered

    least = least_size(fitted.valuation)

    def errors(found: dict[str, list[Array]]) -> dict[str, TwinError]:
        return {key: TwinError.of(np.hstack(parts), least) for key, parts in found.items()}

    return TwinErrors(node, errors(figures), errors(clients))


def sampling_error(found: TwinError, paths: int) -> float:
    """What a fit with the right basis would be off by, from the noise in its labels alone."""
    return math.sqrt(COEFFICIENTS * found.noise / paths)


def allowance_for(sampling: float) -> float:
    return min(math.hypot(SHAPE_ALLOWANCE, sampling), MOST_ALLOWED)


def _line(name: str, years: float, found: TwinError, paths: int) -> Line:
    allowed = allowance_for(sampling_error(found, paths))
    return Line(
        name=name,
        years=years,
        estimate=found.error,
        reference=0.0,
        standard_error=found.standard_error(allowed),
        allowance=allowed,
        unit="share",
        fails="above",
        scale=_GROSS,
        freedom=found.states - 1,
    )


def _plot(names: dict[str, str], years: list[float], dates: list[TwinErrors]) -> Plot:
    def series(key: str) -> Series:
        found = [date.figures[key] for date in dates]
        errors = [each.standard_error() for each in found]
        return Series(names[key], years, [each.error for each in found], errors)

    return Plot(
        title="Error of each learned figure",
        x_title="Years from today",
        y_title="Root-mean-square error",
        y_unit="share",
        series=[series(key) for key in names],
    )


def twin_section(fitted: Fitted) -> Section:
    paths, margined = fitted.portfolio.model.paths, _most_mva(fitted)
    years = fitted.times[fitted.nodes].tolist()
    dates: list[TwinErrors] = []
    for node in fitted.nodes:
        fitted.report("twin Monte Carlo", len(dates), len(years))
        dates.append(twin_errors(fitted, node))

    services = {key: reserve_name(clearing) for key, clearing in fitted.run.services.items()}
    reserve = "CVA + MVA" if margined or services else "CVA"
    names = {"reserve": reserve, "fva": "FVA", "kva": "KVA", "ec": "EC"}
    of_clients = {key: f"{reserve} of {key.partition(':')[2]}" for key in _largest_clients(fitted)}
    lines, rows, small = [], [], []
    for key, name in (names | of_clients | services).items():
        for at, date in zip(years, dates, strict=True):
            if (found := (date.figures | date.clients).get(key)) is None:
                continue
            if key in names or key in services or key == margined:
                lines.append(_line(f"Error of {name}", at, found, paths))
                small += [name] * (found.floored and name not in small)
            measured = found.error, found.standard_error(), sampling_error(found, paths)
            rows.append([name, at, found.size, *measured, found.bias, found.bias_error])

    notes = [] if dates else ["The book ends within one step, so no later figure is learned."]
    if (margined or services) and dates:
        notes.append("CVA and MVA are learned as one sum, so they have one error.")
    if small:
        notes.append(
            f"Too small at some dates to be its own measure, and set against {LEAST_SIZE:.0%} of "
            f"today's CA + KVA there: {', '.join(small)}."
        )
    shares = "Error", "Standard error", "Expected from sampling", "Mean error", "Its standard error"
    columns: list[tuple[str, Unit]] = [("Figure", "text"), ("Years", "years"), ("Size", "money")]
    columns += [(title, "share") for title in shares]
    return Section(
        key="twin",
        title="Twin Monte Carlo",
        summary="Independent futures of the same fresh states measure how far each learned figure "
        "is from the true one, as a root-mean-square error over the figure's size. The allowance "
        f"is {SHAPE_ALLOWANCE:.0%}, in quadrature with the sampling error of a sound fit on "
        f"{paths:,} paths, and at most {MOST_ALLOWED:.0%}.",
        remedy="Use more paths. If the error stays, the learner misses how the figure depends on "
        "the state: try another with --learner.",
        lines=lines,
        plots=[_plot(names, years, dates)] if dates else [],
        tables=[Table(title="Errors by figure", columns=columns, rows=rows)] if dates else [],
        notes=notes,
    )
