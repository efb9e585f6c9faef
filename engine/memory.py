"""Whether a valuation fits in memory, known before it starts."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

from engine.errors import Problem, Refusal
from engine.model import Model
from engine.portfolio import Portfolio
from engine.simulation.grid import Grid

NAMED_CLIENTS = 12
POOLED_AT_ONCE = 8
KEPT_BRANCHES = 2
SERVICE_SCENARIOS_AT_ONCE = 65_536
_USABLE = 0.8
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@cache
def memory_limit() -> int:
    """The bytes that a valuation may use: most of the machine's, or of the container's."""
    import psutil

    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CGROUP_LIMITS):
        try:
            limits.append(int(path.read_text()))
        except (OSError, ValueError):
            continue  # No container, or one with no limit.
    return int(_USABLE * min(limits))


def bytes_per_path(
    model: Model,
    nodes: int,
    sources: int = 1,
    clients: int = 1,
    shocks: int = 0,
    *,
    periods: int = 0,
    margined: bool = False,
    contingent: bool = False,
    stakes: int = 0,
    members: Sequence[int] = (),
    lanes: int = 1,
) -> int:
    """An upper estimate of the peak, from the shapes of the engine's arrays.

    `members` holds the number of accounts at each clearing service.
    """
    draws, rows = model.draws_per_path, 11 + shocks
    pooled = clients > NAMED_CLIENTS
    profiles = min(clients, NAMED_CLIENTS + POOLED_AT_ONCE + lanes) * (52 * nodes + 24 * draws)
    market = 8 * nodes * (sources * (1 + min(periods, KEPT_BRANCHES)) + shocks + 1)
    if any(pair.intensity for pair in model.correlations):
        market += 8 * nodes * (len(model.rates) + len(model.fx) + len(model.assets))
    jumped = (sources + 6) * bool(model.jumps_at_default)
    one_set = 8 * nodes * (20 + 2 * bool(periods) + 10 * margined + jumped)
    # The fit of a margined set's swing: its surprises, and the rows of a quantile regression.
    one_set += margined * 8 * (nodes + 80)
    # Their sums and sensitivities; and in allocation, the weighted values of a batch of deals.
    one_set += contingent * 8 * (nodes * (6 + 2 * sources) + 640)
    # The shocked margin periods behind the initial margin of options.
    one_set += contingent * margined * 8 * nodes * (10 + sources)
    # The jump of each reference name and currency of a set is held at once, with its odds.
    one_set += stakes * (40 * nodes + 4 * draws)
    if members:
        accounts, steps = max(members), SERVICE_SCENARIOS_AT_ONCE // (draws * model.paths)
        # Twice a step's own arrays, since those of runs of other lengths wait for reuse.
        at_once = 2 * (64 * accounts + 16 * len(model.common_shocks) + 320 * draws)
        moving = 8 * nodes * (len(model.credit) + len(model.common_shocks))
        kept = accounts * 12 * (nodes + draws) + moving + nodes * (16 * sources + 16 * draws + 160)
        one_set = max(one_set, kept + (min(steps, nodes) + 1) * at_once)
        profiles += len(members) * nodes * 24 * draws
    sweep = 8 * draws * (2 * rows + 90 + 2 * min(nodes, model.steps_per_year + 24))
    if model.learner_name == "neural":
        # Its last layer on every sample and again on those it is trained on, for each kind of fit.
        one_set, sweep = one_set + 8 * 140, sweep + 8 * draws * 290
    return market + profiles + pooled * 16 * nodes * rows * draws + max(lanes * one_set, sweep)


def require_fit(model: Model, per_path: int, limit: int) -> None:
    needed = model.paths * per_path
    if needed > limit:
        raise Refusal(
            Problem(
                field="paths",
                cause=f"{model.paths:,} paths need about {needed / 1e9:,.1f} GB of memory, and "
                f"{limit / 1e9:,.1f} GB can be used here.",
                remedy=f"Use at most {limit // per_path:,} paths, or fewer steps_per_year.",
            )
        )


def check_fits(portfolio: Portfolio) -> None:
    """Refuse a model under which not even one deal of a year could be valued."""
    model = portfolio.model
    nodes = Grid.through(365, model.steps_per_year).nodes
    require_fit(model, bytes_per_path(model, nodes), memory_limit())
