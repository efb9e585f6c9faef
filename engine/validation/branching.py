"""The fitted book on fresh paths that share their past up to a node, and part there."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from engine.arrays import Array
from engine.run import Run
from engine.simulation.branches import BranchedDraws
from engine.simulation.world import World


class _Settled(dict[Hashable, Any]):
    """Estimates that take no more. One made on branched paths would have seen their futures."""

    def __setitem__(self, key: Hashable, _: Any) -> None:
        raise RuntimeError(f"The valuation kept no estimate under {key!r}.")


@dataclass(frozen=True)
class Branches:
    run: Run
    """It applies the fits. Path p continues state p % `states`."""
    node: int
    states: int

    def by_state(self, values: Array) -> Array:
        """[..., path] as [..., continuation, state]."""
        return values.reshape(*values.shape[:-1], -1, self.states)

    def by_scenario(self, values: Array) -> Array:
        """[draw x path] as [continuation, draw, state]. Each draw has its own past defaults."""
        return self.by_state(values.reshape(-1, self.run.world.paths)).swapaxes(0, 1)


def branch(
    fitted: Run,
    node: int,
    *,
    states: int,
    continuations: int,
    past_seed: int,
    future_seed: int,
    default_draws: int | None = None,
) -> Branches:
    """`fitted` holds the estimates, and `states` is a power of two.

    The market, intensities, defaults, exercise decisions, fixings and margin up to the node come
    from `past_seed`. So calls that differ in `future_seed` alone continue the same states.
    """
    if past_seed == future_seed:
        raise ValueError("the past and the future need seeds of their own")
    backend, model, paths = fitted.world.backend, fitted.portfolio.model, states * continuations
    sizes = {"paths": paths, "default_draws": default_draws or model.draws_per_path}
    portfolio = replace(fitted.portfolio, model=model.model_copy(update=sizes))
    estimates: dict[str, Any] = {key: _Settled(kept) for key, kept in fitted.estimates.items()}
    run = Run(portfolio, backend, estimates=estimates)
    draws = BranchedDraws(backend, future_seed, paths, past_seed, states, node)
    plain = run.world
    run.world = World(portfolio, backend, plain.grid, plain.factors, plain.sources, draws=draws)
    return Branches(run, node, states)
