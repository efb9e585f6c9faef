"""Martingale tests: prices, defaults, clean values plus flows, and the trading loss."""

import math
from collections.abc import Iterator, Sequence

from engine.arrays import Array
from engine.clearing.plan import OWN
from engine.exposure.position import Position
from engine.run import Run
from engine.validation.fitted import FRESH_PATHS, Fitted, mean_and_error
from engine.validation.gains import gains_of
from engine.validation.lines import Line, Plot, Section, Series
from engine.validation.market_martingales import SINGLE_PRECISION, default_lines, price_lines
from engine.validation.service_martingales import member_lines, service_loss_lines

_STREAM, _MOST_SETS = 1, 6
_SET_PATHS, _FEWEST_PATHS = 2**18, 2048
"""The paths of all the netting sets together, and the fewest of each."""
_OPTION_TABLES = 1e-3
"""Of an option's value: it is read from a table or a fit on the paths."""
_GROSS_DRIFT = 0.25
_VALUE_REMEDY = (
    "The paths value this set otherwise than today's pricers do. Raise steps_per_year; if the gap "
    "stays, do not rely on the set's figures."
)


def martingale_section(fitted: Fitted) -> Section:
    fitted.report("martingales", 0, 2)
    live = [p for own in fitted.run.clients.values() for p in own if not p.in_close_out]
    services = fitted.run.services
    accounts = [h.position for c in services.values() for h in c.holdings if h.account == OWN]
    live = [*accounts, *sorted(live, key=lambda position: -position.gross)]
    paths = min(max(_SET_PATHS // max(len(live), 1), _FEWEST_PATHS), FRESH_PATHS)
    run, last = fitted.apply(_STREAM, paths=paths), len(fitted.times) - 1
    dates = [*fitted.nodes[len(fitted.nodes) // 2 :][:1], last]
    names = [fitted.portfolio.bank, *(p.netting_set.counterparty for p in live[len(accounts) :])]
    names += [n for c in services.values() for n in c.names if n not in c.service.in_default]
    names += [name for p in live for name in p.netting_set.references]
    alive = [name for name in dict.fromkeys(names) if name not in fitted.portfolio.defaults]
    lines = [line for node in dates for line in price_lines(run, node)]
    lines += default_lines(run, alive, last)
    lines += (line for key in services for line in member_lines(run, key))
    plots: list[Plot] = []
    notes: list[str] = []
    if live:
        values = _Values(fitted, run, [position.netting_set.name for position in live])
        lines += values.lines()
        plots.append(values.plot())
        notes += values.notes()
    fitted.report("martingales", 1, 2)
    lines += _loss_lines(fitted)
    lines += (line for key in services for line in service_loss_lines(fitted, key))
    return Section(
        key="martingales",
        title="Martingales",
        summary=f"On {paths:,} fresh paths, discounted prices, defaults, and clean values plus the "
        "flows paid must average to what today's curves say. On "
        f"{fitted.fresh.run.world.paths:,}, the trading loss under the fitted reserves must "
        "average zero, whatever the book is worth.",
        remedy="The reserves do not pay for the costs that follow. Raise paths, or try another "
        "learner; until then treat EC and KVA as uncertain.",
        lines=lines,
        plots=[*plots, _drift(fitted.fresh.run, "Mean trading loss", fitted.fresh.loss)],
        notes=notes,
    )


def _drift(run: Run, title: str, values: Array) -> Plot:
    means, errors = zip(*(mean_and_error(run, row) for row in values), strict=True)
    series = Series("Mean", run.world.grid.times.tolist(), means, errors)
    return Plot(title=title, x_title="Years", y_title="", series=[series])


class _Values:
    """Clean values plus flows, less today's value: the first sets singly, then the rest."""

    def __init__(self, fitted: Fitted, run: Run, names: Sequence[str]) -> None:
        self._fitted, self._correlated = fitted, run
        pairs = run.portfolio.model.correlations
        self._swaps = [n for n in names if run.positions[n].netting_set.references]
        # Default swaps are priced as if intensities were independent of the market, so that is
        # the law under which they are martingales. What the correlations add is measured apart.
        if self._swaps and any(pair.intensity for pair in pairs):
            market = tuple(pair for pair in pairs if not pair.intensity)
            run = fitted.apply(_STREAM, paths=run.world.paths, correlations=market)
        self._run, positions = run, [run.positions[name] for name in names]
        self._groups = {p.netting_set.name: [p] for p in positions[:_MOST_SETS]}
        if rest := positions[_MOST_SETS:]:
            self._groups[f"the {len(rest)} other sets" if rest[1:] else names[-1]] = rest
        self._gains = {label: _gained(run, own) for label, own in self._groups.items()}

    def lines(self) -> Iterator[Line]:
        for label, positions in self._groups.items():
            options = (abs(f.values()).sum() for p in positions for f in p.contingent)
            rounding = SINGLE_PRECISION * sum(position.gross for position in positions)
            allowance = rounding + _OPTION_TABLES * float(sum(options))
            today = sum(position.clean_value for position in positions)
            # Once its flows are all paid, a set has nothing left to test.
            end = self._fitted.times[max(position.grid.nodes for position in positions) - 1]
            nodes = {int(abs(self._fitted.times - share * end).argmin()) for share in (0.3, 0.7)}
            for node in sorted(nodes):
                gains = self._gains[label][node]
                mean, error = mean_and_error(self._run, gains)
                yield Line(
                    name=f"Value plus flows of {label}",
                    years=float(self._fitted.times[node]),
                    estimate=today + mean,
                    reference=today,
                    standard_error=error,
                    allowance=allowance,
                    scale=_GROSS_DRIFT * float(gains.std()) + allowance,
                    remedy=_VALUE_REMEDY,
                )

    def plot(self) -> Plot:
        return _drift(self._run, "Mean gain of all the deals", sum(self._gains.values()))

    def notes(self) -> Iterator[str]:
        if self._run is self._correlated:
            return
        with_them, without = (
            _gained(run, [run.positions[name] for name in self._swaps])
            for run in (self._correlated, self._run)
        )
        drifts = [mean_and_error(self._run, row) for row in with_them - without]
        mean, error = max(drifts, key=lambda drift: abs(drift[0]))
        yield (
            "Default swaps are priced as if intensities were independent of the market, so values "
            "are tested without those correlations. With them, the swaps' value plus flows drifts "
            f"by up to {mean:z,.0f} (standard error {error:,.0f})."
        )


def _gained(run: Run, positions: Sequence[Position]) -> Array:
    return sum(gains_of(run.world, position) - position.clean_value for position in positions)


def _loss_lines(fitted: Fitted) -> Iterator[Line]:
    fresh, xp, last = fitted.fresh, fitted.backend.xp, len(fitted.times) - 1
    smooth = fresh.loss - fresh.jumps

    def line(name: str, node: int, loss: Array, label: Array, held: float, floor: float) -> Line:
        mean, error = mean_and_error(fresh.run, loss)
        return Line(
            name=name,
            years=float(fitted.times[node]),
            estimate=mean,
            reference=0.0,
            # The reserves were fitted on other paths, and bring those paths' error with them.
            standard_error=math.hypot(error, fitted.error_of_fit(label), floor),
            allowance=fitted.accuracy * held,
            scale=held,
        )

    held, few = fitted.valuation.ca, 3 * fitted.one_default
    for node in (*fitted.nodes, last):
        yield line("Trading loss, defaults averaged", node, smooth[node], smooth[node], held, 0.0)
    yield line("Trading loss, defaults as drawn", last, fresh.loss[last], smooth[last], held, few)
    for node in fitted.nodes:
        need, to_come = fresh.need[node], smooth[last] - smooth[node]
        reserves = fresh.reserve[node] + fresh.fva[node]
        low, high = xp.quantile(need, xp.asarray([0.25, 0.75]))
        # A fit is made on all the scenarios, so a quiet quarter takes on the others' noise.
        shared = fitted.error_of_fit(to_come)
        for side, chosen in (("most", need > high), ("least", need < low)):
            if (share := float(chosen.mean())) > 0.1:
                loss = to_come * chosen / share
                name = f"Loss to come, where the book needs {side} funding"
                yield line(name, node, loss, loss, float(reserves.mean()), shared)
