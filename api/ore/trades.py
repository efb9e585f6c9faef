"""Each of ORE's trades to deals, or to the reason why it cannot be one."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from api.ore import forwards, options, protection, swaps
from api.ore.elements import Element, Unsupported
from api.ore.inputs import Inputs
from api.ore.legs import Matured, Needs
from api.ore.netting import UNSECURED, netting_set_id, netting_terms
from api.ore.swaps import Terms
from engine.errors import Problem, Refusal, refuse_any
from ledger.events.deals import DealBooked
from ledger.events.netting_sets import NettingSetOpened
from ledger.validation import validated

_READERS: dict[str, tuple[str, Callable[[Element, Needs], Terms | list[Terms]]]] = {
    "Swap": ("SwapData", swaps.swap),
    "CrossCurrencySwap": ("CrossCurrencySwapData", swaps.swap),
    "ForwardRateAgreement": ("ForwardRateAgreementData", swaps.fra),
    "FxForward": ("FxForwardData", forwards.fx_forward),
    "FxSwap": ("FxSwapData", forwards.fx_swap),
    "EquityForward": ("EquityForwardData", forwards.equity_forward),
    "CapFloor": ("CapFloorData", options.cap_floor),
    "Swaption": ("SwaptionData", options.swaption),
    "FxOption": ("FxOptionData", options.fx_option),
    "EquityOption": ("EquityOptionData", options.equity_option),
    "CreditDefaultSwap": ("CreditDefaultSwapData", protection.cds),
}
_PAYS_LATER = ("SettlementData", "PaymentData", "PaymentDates", "ExerciseData")
"""With one of these, a trade whose last date has passed may still have something to pay."""
_NAME_THE_FILES = "Keep one, or name the files to read instead of their folder."


class Trade(NamedTuple):
    id: str
    deals: list[dict[str, Any]]
    currencies: set[str]
    needs: Needs


class LeftOut(NamedTuple):
    trade: str
    source: str
    line: int
    reason: str


@dataclass
class Portfolio:
    trades: list[Trade] = field(default_factory=list)
    netting_sets: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Those that hold one of the trades."""
    left_out: list[LeftOut] = field(default_factory=list)
    matured: list[str] = field(default_factory=list)


def convert(inputs: Inputs, bank: str, today: dt.date) -> Portfolio:
    portfolio, definitions = Portfolio(), _definitions(inputs)
    for name, (source, element) in _by_name(inputs.trades, "trade", _trade_id).items():
        try:
            _add(name, element, definitions, bank, Needs(today), portfolio)
        except Matured:
            portfolio.matured.append(name)
        except Unsupported as reason:
            portfolio.left_out.append(LeftOut(name, source, element.line, str(reason)))
    names = Counter(deal["deal"] for trade in portfolio.trades for deal in trade.deals)
    cause = "A trade is named {}, as one half of a collar would be."
    taken = (name for name, count in names.items() if count > 1)
    refuse_any(Problem(cause=cause.format(name), remedy="Rename one of them.") for name in taken)
    return portfolio


def _trade_id(trade: Element) -> str | None:
    return trade.attributes.get("id", "").strip()


def _by_name(
    elements: list[tuple[str, Element]], what: str, name_of: Callable[[Element], str | None]
) -> dict[str, tuple[str, Element]]:
    named: dict[str, tuple[str, Element]] = {}
    problems = []
    for source, element in elements:
        try:
            name, cause, remedy = name_of(element), f"This {what} has no id.", "Give it one."
        except Unsupported as reason:
            name, cause, remedy = None, str(reason), "Correct it."
        if name and name not in named:
            named[name] = source, element
            continue
        if name:
            first, twin = named[name]
            cause = f"The {what} {name} is also in {first}, line {twin.line}."
            remedy = _NAME_THE_FILES
        problems.append(Problem(source=source, line=element.line, cause=cause, remedy=remedy))
    refuse_any(problems)
    return named


def _definitions(inputs: Inputs) -> dict[str, dict[str, Any] | str]:
    """Each netting set's terms, or the reason why its trades cannot be carried over."""
    found: dict[str, dict[str, Any] | str] = {}
    named = _by_name(inputs.netting_sets, "netting set", netting_set_id)
    for name, (source, element) in named.items():
        try:
            found[name] = netting_terms(element)
        except Unsupported as reason:
            found[name] = f"Its netting set {name} ({source}, line {element.line}): {reason}"
    return found


@contextmanager
def _as_reasons() -> Iterator[None]:
    """What posting would refuse is found now, by the trade's id."""
    try:
        yield
    except Refusal as refused:
        reasons = (f"{p.field}: {p.cause}" if p.field else p.cause for p in refused.problems)
        raise Unsupported(" ".join(reasons)) from None


def _add(
    name: str,
    element: Element,
    definitions: dict[str, dict[str, Any] | str],
    bank: str,
    needs: Needs,
    portfolio: Portfolio,
) -> None:
    try:
        with _as_reasons():
            products = _products(element, needs)
    except Matured:
        if tag := next((tag for tag in _PAYS_LATER if any(element.below(tag))), None):
            raise Unsupported(f"{tag} is not supported.") from None
        raise
    envelope = element.child("Envelope")
    envelope.ignore("AdditionalFields", "PortfolioIds")
    client, home = envelope.get("CounterParty", str), netting_set_id(envelope) or name
    element.require_all_read()
    if home not in definitions:
        needs.remarks.add("A netting set that no file defines is opened with no CSA")
    if isinstance(terms := definitions.get(home, UNSECURED), str):
        raise Unsupported(terms)
    opened = (
        portfolio.netting_sets.get(home) or {"netting_set": home, "counterparty": client} | terms
    )
    if opened["counterparty"] != client:
        raise Unsupported(f"Its netting set {home} is with {opened['counterparty']}, not {client}.")
    if client == bank or needs.names & {bank, client}:
        raise Unsupported("The bank, the counterparty and any reference name must all differ.")
    deals, currencies = [], set(needs.assets.values())
    with _as_reasons():
        validated(NettingSetOpened, {"id": home, "date": needs.today} | opened)
        for product in products:
            deal = name if len(products) == 1 else f"{name}-{product['kind']}"
            deals.append({"deal": deal, "netting_set": home, "product": product})
            event = validated(DealBooked, {"id": deal, "date": needs.today} | deals[-1])
            event.product.legs()
            currencies.update(event.product.currencies().values())
    portfolio.netting_sets[home] = opened
    portfolio.trades.append(Trade(name, deals, currencies, needs))


def _products(trade: Element, needs: Needs) -> list[Terms]:
    trade.only("TradeType", str, *_READERS)
    tag, read = _READERS[trade.get("TradeType", str)]
    if actions := trade.find("TradeActions"):
        for action in actions.all("TradeAction"):
            action.only("Type", str, "Break")
            action.ignore("Owner", "Schedule")
            needs.remarks.add("Break clauses are taken never to be used")
    if read is swaps.swap and trade.find("SwapData"):
        tag = "SwapData"
    products = read(trade.child(tag), needs)
    return products if isinstance(products, list) else [products]
