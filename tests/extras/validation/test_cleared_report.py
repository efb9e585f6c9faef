"""All the sections on a book of cleared deals alone, whose true figures a plain CCP gives."""

from engine.validation.distance import truth_of
from engine.validation.runner import findings
from engine.validation.verdict import failures
from tests.engine.small_house import SmallHouse, small_book


def test_a_cleared_book_passes_and_its_ranges_hold_the_truth():
    fitted, sections = findings(small_book(0.8, paths=1024, steps_per_year=4))
    assert not failures([line for section in sections for line in section.lines])
    plain, valued = SmallHouse(0.8), fitted.valuation
    _, capital, kva = plain.capital_and_margin(100_000)
    # The book has posted nothing yet, so it funds nothing until the first call, a day from now.
    cmva = plain.mva[0, 7] - 0.012 * (plain.margins[0] + plain.contribution) / 365
    truths = {"ccva": plain.cva[0, 7], "cmva": cmva, "ec": capital[0], "kva": kva}
    for figure, truth in truths.items():
        biases = [bias for own in sections for bias in own.biases if bias.figure == figure]
        found = truth_of(getattr(valued, figure), valued.standard_errors[figure], biases)
        assert found.low < truth < found.high < 1.5 * found.low, figure
