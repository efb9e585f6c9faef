"""Numbers as people write them. Each comes out as exact text, in its one plain spelling."""

import re
from decimal import Decimal

from api.files.cells import BadCellError, Figure, plain, quoted

UNITS = {"%": -2, "bp": -4, "bps": -4}
"""Each one's power of ten."""
_MARKS = {"point": (".", ","), "comma": (",", ".")}
_WRITTEN = re.compile(
    r"(?P<open>\()? ?(?P<sign>[+-])? ?(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)"
    r"(?:e(?P<power>[+-]?\d{1,3}))? ?(?P<unit>%|bps?)? ?(?P<close>\))? ?(?P<after>%|bps?|-)?",
    re.ASCII,
)
_PLAIN_FRACTION = re.compile(r"0\.[0-9]{1,50}")
# In threes, or in lakhs and crores.
_GROUPED = re.compile(r"[1-9]\d{0,2}(\D)\d{3}(?:\1\d{3})*|[1-9]\d?(?:,\d\d)+,\d{3}")
_TYPOGRAPHY = str.maketrans("−–‒’", "---'")
_AS_DISPLAYED = re.compile(r"\d(?:[.,](\d+))?E\+(\d\d)")
_LONGEST = 60
_FLOAT_DIGITS = 15


def number_readings(text: str, unit: str | None, *, is_rate: bool) -> dict[str, str]:
    """What it means under each decimal mark that could have written it.

    `unit` is that of its column, and holds unless the cell has its own.
    """
    if text.isascii() and text.isdigit() and not unit and len(text) <= _LONGEST:
        return dict.fromkeys(_MARKS, text.lstrip("0") or "0")
    if not unit and _PLAIN_FRACTION.fullmatch(text):
        return {"point": text.rstrip("0").rstrip(".")}
    parts = len(text) <= _LONGEST and _WRITTEN.fullmatch(plain(text).translate(_TYPOGRAPHY).lower())
    if not parts:
        raise _not_a_number(text)
    bracket, sign, digits, power, own, closing, after = parts.groups()
    trails = after == "-"
    if bool(bracket) != bool(closing) or bool(bracket) + bool(sign) + trails > 1:
        raise _not_a_number(text)
    if after and not trails:
        if own:
            raise _not_a_number(text)
        own = after
    if own and not is_rate:
        raise BadCellError(f"{quoted(text)} is a rate, and this is not one.", "Give it in full.")
    shown = _AS_DISPLAYED.search(text) if power and not is_rate else None
    if shown and len(shown[1] or "") < int(shown[2]):
        cause = f"{text} is how a spreadsheet shortens a number, so it may have lost digits."
        raise BadCellError(cause, "Format the column to show every digit, and save it again.")
    unit = own or unit
    minus = "-" if bracket or trails or sign == "-" else ""
    exponent = int(power or 0) + (UNITS[unit] if unit else 0)
    readings = {}
    for name, (mark, separator) in _MARKS.items():
        whole, _, decimals = digits.partition(mark)
        if whole and not whole.isdigit():
            # No rate runs to thousands of per cent, so 2.125% can only be read in one way.
            grouping = unit != "%" and not power and _GROUPED.fullmatch(whole)
            if not grouping or (grouping[1] or ",") not in (separator, " ", "'"):
                continue
            whole = re.sub(r"\D", "", whole)
        if (whole + decimals).isdigit():
            readings[name] = spelled(Decimal(f"{minus}{whole}.{decimals}e{exponent}"))
    if not readings:
        raise _not_a_number(text)
    return readings


def held_number(cell: Figure, unit: str | None, *, is_rate: bool) -> str:
    """A workbook's float, as it was typed."""
    if cell.is_date:
        raise BadCellError("The cell holds a date, not a number.", "Enter the number again.")
    if is_rate:
        power = UNITS[unit] if unit and not cell.is_percent else 0
        return spelled(Decimal(repr(cell.value)).scaleb(power))
    if cell.is_percent:
        raise BadCellError("The cell holds a percentage, and this is no rate.", "Give it in full.")
    size, digits = abs(cell.value), str(cell).strip("-0").replace(".", "")
    # From here on, the digits that a spreadsheet keeps stop short of the cents.
    if size >= 10**_FLOAT_DIGITS or (size >= 1e13 and len(digits) >= _FLOAT_DIGITS):
        raise lost_digits(cell)
    return spelled(Decimal(f"{cell.value:.{_FLOAT_DIGITS}g}"))  # Less the noise of its formula.


def held_name(cell: Figure) -> str:
    if cell.is_date or cell.is_percent or not cell.value.is_integer():
        raise BadCellError(
            "The spreadsheet has turned this name into a date or a number.",
            "Format the column as text, and enter the name again.",
        )
    if abs(cell.value) >= 10**_FLOAT_DIGITS:
        raise lost_digits(cell)
    return str(int(cell.value)).zfill(cell.width)


def lost_digits(cell: object) -> BadCellError:
    return BadCellError(
        f"{cell} was rounded as a number by a spreadsheet, which keeps {_FLOAT_DIGITS} digits.",
        "Format the column as text, and enter it again.",
    )


def spelled(number: Decimal) -> str:
    text = f"{number:f}" if number else "0"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _not_a_number(text: str) -> BadCellError:
    remedy = "Write it as in 1250000.50, with no currency sign or words."
    return BadCellError(f"{quoted(text)} is not a number.", remedy)
