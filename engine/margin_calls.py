"""What a CSA asks for today."""

from dataclasses import dataclass, replace

from engine.clean import clean_values
from engine.clearing.accounts import mirrored
from engine.exposure.position import Position, sources_of
from engine.options import PLAIN, Options
from engine.portfolio import NettingSet, Portfolio
from engine.simulation.factors import Factors

_PATHS = 262_144
"""Today's initial margin is a single step of simulation, so it can afford these."""


@dataclass(frozen=True)
class MarginDue:
    """In the book's currency. A required amount is None where the CSA has no rule."""

    value: float
    variation_required: float | None
    variation_call: float
    """To the bank. It is zero while the shortfall is under the minimum transfer."""
    initial_posted_required: float | None
    initial_received_required: float | None


def margin_due(
    netting_set: NettingSet, portfolio: Portfolio, options: Options = PLAIN
) -> MarginDue:
    """No call is made on a client in default, and all margin goes back once the deals are gone."""
    if netting_set.faces_ccp:
        return _due_to_ccp(netting_set, portfolio, options.backend)
    value, csa = sum(clean_values(netting_set, portfolio).values(), 0.0), netting_set.csa
    if csa is None or netting_set.defaulted_on is not None:
        return MarginDue(value, None, 0.0, None, None)
    position = Position(netting_set, portfolio, Factors(portfolio.model, portfolio.date))
    required, call = None, 0.0
    if csa.variation_margin:
        held = portfolio.worth(netting_set.margin.variation)
        required, call = 0.0, -held
        if position.gross:
            rate = portfolio.fx_rate(csa.currency or portfolio.currency)
            required = rate * csa.variation_required(value / rate)
            call = rate * csa.variation_call(value / rate, held / rate)
    levels = csa.posted_im_level, csa.received_im_level
    return MarginDue(value, required, call, *_initial(position, portfolio, levels, options.backend))


def _due_to_ccp(account: NettingSet, portfolio: Portfolio, backend: str) -> MarginDue:
    is_own = account.name == account.counterparty
    held = account if is_own else mirrored(account.counterparty, portfolio)
    values = clean_values(held, portfolio).values()
    value, margin = sum((v if is_own else -v for v in values), 0.0), 0.0
    if held.deals:
        from engine.clearing.calls import initial_margin  # Numba loads only when it is needed.
        from engine.compute.backend import backend_named

        margin = initial_margin(account, portfolio, backend_named(backend))
    return MarginDue(value, value, value - portfolio.worth(account.margin.variation), margin, None)


def _initial(
    position: Position,
    portfolio: Portfolio,
    levels: tuple[float | None, float | None],
    backend: str,
) -> list[float | None]:
    days = position.netting_set.margin_period_days
    if not (any(levels) and position.gross and days):
        return [None if level is None else 0.0 for level in levels]

    from engine.compute.backend import backend_named  # Numba loads only when it is needed.
    from engine.exposure.close_out import value_at_close_out
    from engine.simulation.grid import Grid
    from engine.simulation.world import World

    model = portfolio.model.model_copy(update={"paths": _PATHS})
    today, factors = Grid(model.steps_per_year, 1), Factors(model, portfolio.date)
    sources = sources_of([position], portfolio, factors)
    world = World(replace(portfolio, model=model), backend_named(backend), today, factors, sources)
    closed = value_at_close_out(world, position, days)
    gain = closed - closed.mean()
    return [
        None if level is None else max(float(world.backend.xp.quantile(sign * gain, level)), 0.0)
        for level, sign in zip(levels, (-1, 1), strict=True)
    ]
