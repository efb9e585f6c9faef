"""Forwards on currencies and shares, and FX swaps."""

from api.ore import spellings
from api.ore.elements import Element, Unsupported
from api.ore.legs import Needs
from api.ore.spellings import currency, number
from api.ore.swaps import Terms, settlement


def position_of(holder: Element) -> str:
    return "bought" if holder.get("LongShort", spellings.is_long) else "sold"


def exchanged(data: Element, prefix: str = "") -> Terms:
    return {
        "buy_currency": data.get(f"{prefix}BoughtCurrency", currency),
        "buy_amount": data.get(f"{prefix}BoughtAmount", number),
        "sell_currency": data.get(f"{prefix}SoldCurrency", currency),
        "sell_amount": data.get(f"{prefix}SoldAmount", number),
    }


def _last_exchange(data: Element, tag: str, needs: Needs) -> Terms:
    data.only("Settlement", settlement, "physical")
    needs.require_alive(maturity := data.get(tag, spellings.date))
    return {"maturity": maturity}


def fx_forward(data: Element, needs: Needs) -> Terms:
    return {"kind": "fx_forward"} | exchanged(data) | _last_exchange(data, "ValueDate", needs)


def fx_swap(data: Element, needs: Needs) -> Terms:
    return {
        "kind": "fx_swap",
        **exchanged(data, "Near"),
        "start": data.get("NearDate", spellings.date),
        **_last_exchange(data, "FarDate", needs),
        "resell_amount": data.get("FarSoldAmount", number),
        "rebuy_amount": data.get("FarBoughtAmount", number),
    }


def share(data: Element, needs: Needs) -> Terms:
    """The asset, the quantity and the strike."""
    underlying = data.find("Underlying")
    if underlying and underlying.children:
        underlying.only("Type", str, "Equity")
        name = underlying.get("Name", str)
        if scheme := underlying.optional("IdentifierType", str):
            name = f"{scheme}:{name}"
    else:
        name = (underlying or data.child("Name")).value(str)
    paid_in = needs.assets[name] = data.get("Currency", currency)
    data.only("StrikeCurrency", currency, paid_in)
    if group := data.find("StrikeData"):
        price = group.find("StrikePrice") or group
        price.only("Currency", currency, paid_in)
        strike = price.get("Value", number)
    else:
        strike = data.get("Strike", number)
    if (quantity := data.get("Quantity", number)) <= 0:
        raise Unsupported(f"Quantity {quantity:g} is not above zero.")
    return {"asset": name, "quantity": quantity, "strike": strike}


def equity_forward(data: Element, needs: Needs) -> Terms:
    needs.require_alive(maturity := data.get("Maturity", spellings.date))
    needs.remarks.add("An equity forward is paid in cash on the day after its Maturity")
    terms = {"kind": "equity_forward", "position": position_of(data), "expiry": maturity}
    return terms | share(data, needs)
