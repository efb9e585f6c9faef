"""A clearing service's own part of the trading loss, and its members' defaults."""

import math
from collections.abc import Iterator

import numpy as np

from engine.arrays import Array
from engine.clearing.defaults import MemberDefaults
from engine.clearing.plan import MEMBERS
from engine.exposure import profile as field
from engine.run import Run
from engine.validation.fitted import Fitted, mean_and_error, profile_in
from engine.validation.lines import Line
from engine.validation.market_martingales import default_line

_GROSS_REFILLS = 0.5


def member_lines(run: Run, key: str) -> Iterator[Line]:
    """The mean over the live members, of the defaults that the waterfall itself is given."""
    clearing = run.services[key]
    service, node = clearing.service, clearing.grid.nodes - 1
    accounts = dict(enumerate(clearing.names, start=MEMBERS))
    if live := {at: name for at, name in accounts.items() if name not in service.in_default}:
        gone = MemberDefaults(run.world, clearing).gone
        drawn = sum((gone[:, at] <= 2 * node).mean(axis=0) for at in live) / len(live)
        name = f"Default of the members of {service.name}, in the waterfall"
        yield default_line(run, name, list(live.values()), node, drawn, is_drawn=True)


def service_loss_lines(fitted: Fitted, key: str) -> Iterator[Line]:
    fresh, clearing = fitted.fresh, fitted.run.services[key]
    by_draw, name = profile_in(fresh.gathered, key).by_draw, clearing.service.name
    assert by_draw is not None
    rows = by_draw[:, field.DRAWN_COST], by_draw[:, field.DRAWN_SURPRISE]
    paid, surprise = (row.sum(axis=0, dtype=np.float64) for row in rows)
    held = float(by_draw[0, field.DRAWN_RESERVE].mean(dtype=np.float64))
    years = float(clearing.grid.times[-1])

    def error(values: Array) -> float:
        return mean_and_error(fresh.run, values)[1]

    yield Line(
        name=f"Costs at {name}, against the reserve",
        years=years,
        estimate=float((paid - surprise).mean()),
        reference=held,
        standard_error=math.hypot(error(paid - surprise), fitted.error_of_fit(paid - surprise)),
        allowance=fitted.accuracy * held,
    )
    if expected := fitted.valuation.netting_sets[name].cva:
        # Refills are so rare that few batches may hold one. Their size then gives the error.
        least = float(by_draw[0, field.DRAWN_SPREAD].mean()) / math.sqrt(surprise.size)
        yield Line(
            name=f"Refills at {name}, as drawn and by their odds",
            years=years,
            estimate=expected + float(surprise.mean()),
            reference=expected,
            standard_error=max(error(surprise), least),
            allowance=fitted.accuracy * expected,
            scale=max(expected, _GROSS_REFILLS * held),
        )
