"""Fit a book once, and hand it to each section of the validation in turn."""

from collections.abc import Callable, Sequence

from engine.errors import Refusal
from engine.options import PLAIN, Options
from engine.portfolio import Portfolio
from engine.validation.breaches import breach_section
from engine.validation.convergence import convergence_section
from engine.validation.fitted import Fitted
from engine.validation.lines import Section
from engine.validation.martingales import martingale_section
from engine.validation.nested import nested_section
from engine.validation.picard import picard_section
from engine.validation.term_structures import term_structure_section
from engine.validation.twin import twin_section

SECTIONS: tuple[Callable[[Fitted], Section], ...] = (
    # In the order of the report.
    twin_section,
    breach_section,
    nested_section,
    martingale_section,
    term_structure_section,
    picard_section,
    convergence_section,
)


def findings(
    portfolio: Portfolio,
    options: Options = PLAIN,
    *,
    at: Sequence[float] = (),
    accuracy: float = 0.01,
) -> tuple[Fitted, list[Section]]:
    """A book with nothing at risk has no figure to check."""
    steps = 1 + len(SECTIONS)
    options.report("validation", 0, steps)
    fitted, found = Fitted(portfolio, options, at=at, accuracy=accuracy), []
    for done, section in enumerate(SECTIONS if fitted.run.keys else (), start=1):
        options.report("validation", done, steps)
        found.append(_within_memory(section, fitted))
    return fitted, found


def _within_memory(section: Callable[[Fitted], Section], fitted: Fitted) -> Section:
    """A section may need more paths than the valuation did. The others' findings still stand."""
    try:
        return section(fitted)
    except Refusal as refusal:
        if any(problem.field != "paths" for problem in refusal.problems):
            raise
        key = section.__module__.rpartition(".")[2]
        note = f"Not run: {refusal.problems[0].cause} Use fewer --paths, or a larger machine."
        title = key.replace("_", " ").capitalize()
        return Section(key=key, title=title, summary="", remedy="", notes=[note])
