"""All the sections on a book of cleared deals alone, whose true figures a plain CCP gives."""

import pytest

from engine.validation.distance import truth_of
from engine.validation.runner import findings
from engine.validation.verdict import failures
from tests.engine.small_house import SmallHouse, small_book


@pytest.mark.parametrize("seed", [1])
def test_a_cleared_book_passes_and_its_ranges_hold_the_truth(seed):
    fitted, sections = findings(small_book(0.8, paths=1024, steps_per_year=4, seed=seed))
    assert not failures([line for section in sections for line in section.lines])
    plain, valued = SmallHouse(0.8), fitted.valuation
    _, capital, kva = plain.capital_and_margin(100_000)
    truths = {"ccva": plain.cva[0, 7], "cmva": plain.mva[0, 7], "ec": capital[0], "kva": kva}
    for figure, truth in truths.items():
        biases = [bias for own in sections for bias in own.biases if bias.figure == figure]
        found = truth_of(getattr(valued, figure), valued.standard_errors[figure], biases)
        print(figure, truth, getattr(valued, figure), found.low, found.high)
        assert found.low < truth < found.high < 1.5 * found.low, figure
