from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import Refusal
from ledger.books import Books
from ledger.money import as_decimal, converted_units, exact_units, rounded_units, share_out


@pytest.mark.parametrize(
    ("amount", "currency", "units"),
    [("12.30", "EUR", 1230), ("1230", "JPY", 1230), ("1.234", "KWD", 1234), ("-0.01", "USD", -1)],
)
def test_amounts_are_kept_in_each_currencys_minor_unit(amount, currency, units):
    assert exact_units(Decimal(amount), currency, "amount") == units
    assert str(as_decimal(units, currency)) == amount


@pytest.mark.parametrize(
    ("amount", "currency"), [("0.005", "EUR"), ("1.5", "JPY"), ("1e17", "EUR")]
)
def test_an_amount_too_fine_or_too_large_is_refused(amount, currency):
    with pytest.raises(Refusal, match="field amount"):
        exact_units(Decimal(amount), currency, "amount")


def test_estimates_round_half_to_even():
    assert [rounded_units(x, "EUR") for x in (0.125, 0.375, -0.125)] == [12, 38, -12]
    assert [rounded_units(x, "JPY") for x in (0.5, 1.5)] == [0, 2]


def test_conversion_crosses_minor_units():
    assert converted_units(1_000_000, "JPY", 0.0061, "EUR") == 610_000
    assert converted_units(10_000, "EUR", 0.33, "KWD") == 33_000


def test_a_remainder_is_spread_by_absolute_size():
    assert share_out(280, [300, -100]) == [360, -80]
    assert share_out(10, [0, 0, 0]) == [3, 3, 4]


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(), st.lists(st.integers(), min_size=1))
def test_shares_sum_exactly(total, contributions):
    assert sum(share_out(total, contributions)) == total


def test_an_unbalanced_entry_stops_the_run():
    books = Books()
    with pytest.raises(ArithmeticError, match="out of balance by 1"):
        books.post("test", {"a": 2, "b": -1})
    assert books.balances == {}
