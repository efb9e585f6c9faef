"""Whether a market's quotes make curves."""

from collections.abc import Iterable, Iterator

from engine.curves.building import Curves
from engine.curves.tenors import currency_of, index_tenor, is_index
from engine.errors import Problem, refuse_any
from engine.products.conventions import USUAL_OIS, USUAL_SWAPS


def missing_foundations(curves: Curves) -> Iterator[Problem]:
    """What any curve is built on and the market lacks. Nothing is bootstrapped."""
    market = curves.market
    for name in market.curves:
        yield from _rate_gaps(curves, name)
    for name in market.credit:
        yield from _credit_gaps(curves, name)


def check_quotes(curves: Curves, rates: Iterable[str], credit: Iterable[str]) -> None:
    """On the day of its observation, every quote of these curves must be met."""
    rates, credit = list(rates), list(credit)
    gaps = [problem for name in rates for problem in _rate_gaps(curves, name)]
    refuse_any([*gaps, *(problem for name in credit for problem in _credit_gaps(curves, name))])
    # One bad quote may put all that rest on it out of line, so only the first is blamed.
    discount = [("curves", name) for name in rates if not is_index(name)]
    projection = [("curves", name) for name in rates if is_index(name)]
    for stage in (discount, [*projection, *(("credit", name) for name in credit)]):
        refuse_any(problem for curve in stage for problem in curves.unmet(*curve)[:1])


def _rate_gaps(curves: Curves, name: str) -> Iterator[Problem]:
    currency, kinds = currency_of(name), curves.market.curves[name].instruments()
    for kind in kinds:
        usual = USUAL_OIS if kind == "ois_rates" else USUAL_SWAPS
        if currency not in usual:
            yield Problem(
                field=f"curves.{name}.{kind}",
                cause=f"{currency} has no usual conventions by which to read {kind}.",
                remedy=f"Give this curve as zero_rates. Conventions exist for {', '.join(usual)}.",
            )
    if not is_index(name):
        return
    if "swap_rates" in kinds and not index_tenor(name):
        yield Problem(
            field=f"curves.{name}.swap_rates",
            cause=f"The name {name} does not say how often its swaps reset.",
            remedy=f"End it in the tenor, as in {currency}-6M, or give ois_rates.",
        )
    if currency not in curves.market.curves:
        yield Problem(
            field=f"curves.{name}",
            cause=f"The projection curve {name} needs a discount curve, and {currency} has none.",
            remedy=f"Correct the name, or give curves.{currency} with it or before it.",
        )


def _credit_gaps(curves: Curves, name: str) -> Iterator[Problem]:
    market = curves.market
    credit = market.credit[name]
    currency = credit.cds_currency or curves.currency
    if credit.cds_spreads and currency not in market.curves:
        yield Problem(
            field=f"credit.{name}.cds_spreads",
            cause=f"The CDS spreads of {name} need a discount curve, and {currency} has none.",
            remedy=f"Give curves.{currency} with them or before them.",
        )
    elif credit.proxy is None:
        return
    elif credit.proxy not in market.credit:
        yield Problem(
            field=f"credit.{name}.proxy",
            cause=f"The proxy of {name} is {credit.proxy}, which has no credit curve.",
            remedy=f"Correct the name, or give credit.{credit.proxy} with it or before it.",
        )
    elif market.credit[credit.proxy].proxy:
        yield Problem(
            field=f"credit.{name}.proxy",
            cause=f"The proxy of {name} is {credit.proxy}, which is on a proxy itself.",
            remedy="Name a curve that has hazard rates or CDS spreads of its own.",
        )
