"""ORE's netting sets and their CSAs."""

from collections.abc import Callable
from typing import Any, TypeVar

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.spellings import flag, number

_Value = TypeVar("_Value")
_poster = spellings.one_of(
    {None: "Bilateral", "client_posts": "CallOnly", "bank_posts": "PostOnly"}
)
_ABSENT = Element("", 0, {})
UNSECURED = {"margin_period_days": 0}
"""ORE closes out an unsecured netting set on the day of the default."""


def netting_set_id(holder: Element) -> str | None:
    """Of a definition, or of a trade's envelope. Further details are left unread."""
    return (holder.find("NettingSetDetails") or holder).optional("NettingSetId", str)


def netting_terms(definition: Element) -> dict[str, Any]:
    """The terms of netting_set_opened, and the counterparty if the definition names one."""
    terms: dict[str, Any] = dict(UNSECURED)
    if counterparty := definition.optional("Counterparty", str):
        terms["counterparty"] = counterparty
    active = definition.optional("ActiveCSAFlag", flag)
    if active or (active is None and definition.find("CSADetails")):
        details = definition.child("CSADetails")
        period = details.optional("MarginPeriodOfRisk", spellings.days)
        terms |= {"margin_period_days": 14 if period is None else period, "csa": _csa(details)}
    else:
        definition.ignore("CSADetails")
    definition.ignore("RiskWeight")
    definition.require_all_read()
    return terms


def _csa(details: Element) -> dict[str, Any]:
    currency = details.get("CSACurrency", spellings.currency)
    index = details.optional("Index", spellings.index)
    if index and not (index.is_overnight and index.currency == currency):
        raise Unsupported(f"Collateral in {currency} that earns {index.name} is not supported.")
    for side in ("Receive", "Pay"):
        details.only(f"CollateralCompoundingSpread{side}", number, 0.0)
    eligible = (details.find("EligibleCollaterals") or _ABSENT).listed(
        "Currencies", "Currency", str
    )
    if eligible and currency not in eligible:
        raise Unsupported(f"A CSA in {currency} that does not accept {currency} is not supported.")
    details.only("ApplyInitialMargin", flag, False)
    details.ignore("InitialMarginType", "CalculateIMAmount", "CalculateVMAmount")
    independent = details.find("IndependentAmount") or _ABSENT
    independent.only("IndependentAmountType", str.upper, "FIXED")
    calls = details.find("MarginingFrequency") or _ABSENT
    transfers = "MinimumTransferAmountReceive", "MinimumTransferAmountPay"
    csa = {
        "currency": currency,
        "threshold": details.optional("ThresholdReceive", number) or 0.0,
        "bank_threshold": details.optional("ThresholdPay", number) or 0.0,
        "minimum_transfer": _both(details, *transfers, number, 0.0),
        "independent_amount": independent.optional("IndependentAmountHeld", number) or 0.0,
        "call_frequency_days": _both(calls, "CallFrequency", "PostFrequency", spellings.days, 1),
    }
    one_way = details.optional("Bilateral", _poster)
    return csa | ({"one_way": one_way} if one_way else {})


def _both(
    holder: Element, first: str, second: str, read: Callable[[str], _Value], default: _Value
) -> _Value:
    """A term that ORE has for each side, and that we have once."""
    ours, theirs = (holder.optional(tag, read) or default for tag in (first, second))
    if ours != theirs:
        raise Unsupported(f"A {first} that differs from the {second} is not supported.")
    return ours
