"""Money as integer minor units. Floats estimate; this is the one place where they are rounded."""

from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from engine.errors import Problem, Refusal

LARGEST = 2**63 - 1
"""The most minor units that a database integer holds."""

_CODES_BY_DECIMALS = {
    0: "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF",
    2: """AED AFN ALL AMD ANG AOA ARS AUD AWG AZN BAM BBD BDT BGN BMD BND BOB BRL BSD BTN BWP BYN
    BZD CAD CDF CHF CNH CNY COP CRC CUP CVE CZK DKK DOP DZD EGP ERN ETB EUR FJD FKP GBP GEL GHS GIP
    GMD GTQ GYD HKD HNL HTG HUF IDR ILS INR IRR JMD KES KGS KHR KPW KYD KZT LAK LBP LKR LRD LSL MAD
    MDL MGA MKD MMK MNT MOP MRU MUR MVR MWK MXN MYR MZN NAD NGN NIO NOK NPR NZD PAB PEN PGK PHP PKR
    PLN QAR RON RSD RUB SAR SBD SCR SDG SEK SGD SHP SLE SOS SRD SSP STN SVC SYP SZL THB TJS TMT TOP
    TRY TTD TWD TZS UAH USD UYU UZS VES WST XCD XCG YER ZAR ZMW ZWG""",
    3: "BHD IQD JOD KWD LYD OMR TND",
    4: "CLF UYW",
}
DECIMALS = {code: places for places, codes in _CODES_BY_DECIMALS.items() for code in codes.split()}
"""The decimal places of each currency's minor unit."""


def exact_units(amount: Decimal, currency: str, field: str) -> int:
    """A given amount in minor units. One that would need rounding is refused."""
    numerator, denominator = amount.as_integer_ratio()
    units, rest = divmod(numerator * int(10 ** DECIMALS[currency]), denominator)
    if rest:
        raise Refusal(
            Problem(
                field=field,
                cause=f"{amount:f} is finer than the smallest unit of {currency}.",
                remedy=f"Round it to {DECIMALS[currency]} decimal places.",
            )
        )
    return within_range(units, field)


def rounded_units(estimate: float | Fraction, currency: str) -> int:
    """An estimate in minor units, rounded half to even."""
    return round(Fraction(estimate) * int(10 ** DECIMALS[currency])) if estimate else 0


def converted_units(units: int, currency: str, rate: float, into: str) -> int:
    """Minor units of one currency in those of another, at the rate as it was quoted."""
    return round(_per_unit(currency, rate, into) * units)


@lru_cache(maxsize=1024)
def _per_unit(currency: str, rate: float, into: str) -> Fraction:
    return Fraction(repr(rate)) * Fraction(10) ** (DECIMALS[into] - DECIMALS[currency])


def as_decimal(units: int, currency: str) -> Decimal:
    return Decimal(f"{units}e-{DECIMALS[currency]}")


def written(units: int, currency: str) -> str:
    return f"{as_decimal(units, currency):,f} {currency}"


def within_range(units: int, field: str | None = None) -> int:
    if abs(units) > LARGEST:
        raise Refusal(
            Problem(
                field=field,
                cause=f"This takes an amount past {LARGEST:,} minor units, the most a book holds.",
                remedy="Check the size of the amounts.",
            )
        )
    return units


def share_out(total: int, contributions: Sequence[int]) -> list[int]:
    """Each one's contribution, plus a part of the remainder pro rata to its absolute size."""
    remainder = total - sum(contributions)
    weights = [abs(own) for own in contributions]
    if not any(weights):
        weights = [1] * len(weights)
    whole, so_far, given = sum(weights), 0, 0
    shares = []
    for own, weight in zip(contributions, weights, strict=True):
        so_far += weight
        part = remainder * so_far // whole - given
        given += part
        shares.append(own + part)
    return shares
