"""A loss at a clearing service, as its waterfall shared it out."""

from typing import NamedTuple

STEPS = ("margin", "contribution", "equity", "survivors", "bank")
"""In the order in which they pay. The last two pay together."""


class Loss(NamedTuple):
    """Amounts are minor units. Of a share that the CCP billed, the other steps are not known."""

    margin: int = 0
    """The defaulters' initial margin."""
    contribution: int = 0
    """The defaulters' own contributions to the fund."""
    equity: int = 0
    """The CCP's."""
    survivors: int = 0
    """Those other than the bank."""
    bank: int = 0
    consumed: int = 0
    """The part of the bank's share that its contribution covered."""
    equity_used: float = 0.0
    """As this loss left `Service.equity_used`."""
