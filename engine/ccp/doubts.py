"""Rates that are allowed, but so high that they may be percentages."""

from engine.ccp.shocks import Shocks
from engine.ccp.terms import ClearingHouse


def doubts(house: ClearingHouse) -> list[str]:
    shocks = Shocks.of(house)
    hazards = shocks.hazards(shocks.starts).max(axis=0)
    worst = int(hazards.argmax())
    rates = (
        ("market.zero_rate", house.market.zero_rate, 0.25),
        ("market.drift", house.market.drift, 0.5),
        ("rules.margin_fee", house.rules.margin_fee, 0.05),
        (f"The hazard rate of {house.names[worst]}", hazards[worst], 0.5),
    )
    return [
        f"{name} is read as {100 * rate:g}% a year. Rates are fractions, so 2.5% is 0.025."
        for name, rate, doubtful in rates
        if abs(rate) >= doubtful
    ]
