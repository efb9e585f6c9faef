"""What the bank level needs to know of one client."""

from dataclasses import dataclass, field

from engine.arrays import Array, Floats

# Fields of a profile. Each is discounted, and holds given that the client is alive at the node.
NEED_BEFORE, NEED_AFTER = 0, 1  # The value less variation margin, in the node's two cells.
RESERVE = 2  # CVA + MVA.
CARRY = 3  # The cost of funding initial margin over the next step.
EXPECTED_JUMP = 4  # Over the next step: the chance of default x (the loss - the reserve freed).
LIFETIME = 5  # The value, summed over the years to come.
FUNDING = 6  # The funding cost to come, were this client the whole book.
OWN_ODDS = 7  # That its own shock fires within a year, while it owes anything.
OWN_JUMP = 8  # The expected jump from that shock within the year.
SHOCK_JUMP = 9  # The jump, given that a common shock fires within the year.
JUMP_MEAN, JUMP_SPREAD = 10, 11  # Of the loss within the year, before its floor at zero.
SWING = 12  # A guide to how far the market can raise the reserves in a year.
FIELDS = 13

# What a clearing service adds in each default draw: its reserve; its losses and funding over the
# next step; those losses less their expectation; a guide to the market's part; and guides to the
# root mean square and the mean of the year's losses.
DRAWN_RESERVE, DRAWN_COST, DRAWN_SURPRISE, DRAWN_SWING, DRAWN_SPREAD, DRAWN_JUMP = range(6)
DRAWN_FIELDS = 6


@dataclass(frozen=True)
class SetSummary:
    batches: dict[str, Floats]
    """cva, mva, ftd_cva and ftd_dva on each batch of paths."""
    means: dict[str, Floats]
    """mtm, cva and mva at each node, counting zero after a default."""
    funded_margin: float = 0.0
    calls: dict[str, float] = field(default_factory=dict)
    """With the bank's own account at a clearing service: what the rules ask for today."""


@dataclass(frozen=True)
class ClientProfile:
    fields: Array
    """[node, field, path], in single precision."""
    default_step: Array
    """[draw, path]: the client is alive up to and at this node."""
    default_loss: Array
    """[draw, path]"""
    shocks: tuple[str, ...]
    """The keys of its common shocks."""
    size: float
    """Ranks clients by what their default would do to the year's loss."""
    sets: dict[str, SetSummary]
    by_draw: Array | None = None
    """[node, drawn field, draw, path], in single precision. Only a clearing service has it."""

    @property
    def nodes(self) -> int:
        return int(self.fields.shape[0])
