"""Whether Picard iteration on the whole system ends where the one backward sweep does."""

from engine.gathering import gather_afresh
from engine.run import Run
from engine.validation.fitted import Fitted
from engine.validation.lines import Line, Plot, Section, Series, Table
from engine.validation.picard_iteration import FIGURES, Iteration, iterate

MOST_PATHS = 4096
"""Both methods solve the same equations on any paths, so more would show no more."""

_ITERATIONS = 5
_ALLOWANCE = 0.001
_UNSETTLED = 0.05  # An iteration that still moves by so much cannot vouch for the sweep.
_NAMES = [figure.upper() for figure in FIGURES]
_FLOOR = 1e-16  # A logarithmic axis has no zero.


def picard_section(fitted: Fitted) -> Section:
    run, notes = fitted.run, []
    if run.world.paths > MOST_PATHS:
        run = Run(fitted.with_model(paths=MOST_PATHS), fitted.backend)
        notes.append(f"The sweep and the iteration are both fitted anew on {MOST_PATHS:,} paths.")
    found = iterate(gather_afresh(run), _ITERATIONS, fitted.report)
    return Section(
        key="picard",
        title="Picard iteration",
        summary="FVA starts with reserves as its only funding. Each iteration finds EC from the "
        "last one's trading loss, then KVA, then FVA. The error bar is the last iteration's move.",
        remedy="The sweep has not solved the coupled equations. Do not rely on FVA, EC or KVA; "
        "try the other learner, and report the fault.",
        lines=_lines(found),
        plots=_plots(found, fitted.times.tolist()),
        tables=[_table(found)],
        notes=notes,
    )


def _lines(found: Iteration) -> list[Line]:
    today, everywhere = [], []
    for row, name in enumerate(_NAMES):
        before, last = found.means[-2:, row, 0].tolist()
        swept, change = float(found.swept[row, 0]), float(found.changes[row])
        size = max(abs(swept), 1.0)
        today.append(
            Line(
                name=f"{name} by iteration and by the sweep",
                estimate=last,
                reference=swept,
                standard_error=max(abs(last - before), change * size),
                allowance=_ALLOWANCE * size,
                scale=_UNSETTLED * size,
            )
        )
        everywhere.append(
            Line(
                name=f"{name}: gap over all scenarios and dates",
                estimate=float(found.distances[-1, row]),
                reference=0.0,
                standard_error=change,
                allowance=_ALLOWANCE,
                scale=_UNSETTLED,
                unit="share",
                fails="above",
            )
        )
    return today + everywhere


def _table(found: Iteration) -> Table:
    rows: list[list[str | float | None]] = [
        [str(k) if k else "0: reserves only", *means[:, 0].tolist(), float(gaps.max())]
        for k, (means, gaps) in enumerate(zip(found.means, found.distances, strict=True))
    ]
    return Table(
        title="Today's figures by iteration",
        columns=[
            ("Iteration", "text"),
            ("FVA", "money"),
            ("EC", "money"),
            ("KVA", "money"),
            ("Widest gap to the sweep", "share"),
        ],
        rows=[*rows, ["One sweep", *found.swept[:, 0].tolist(), None]],
    )


def _plots(found: Iteration, years: list[float]) -> list[Plot]:
    last = len(found.means) - 1
    gaps = Plot(
        title="Mean gap to the sweep, over all scenarios and dates",
        x_title="Iteration",
        y_title="Gap over the figure's mean",
        series=[
            Series(name, list(range(last + 1)), found.distances[:, row].clip(_FLOOR).tolist())
            for row, name in enumerate(_NAMES)
        ],
        x_unit="count",
        y_unit="number",
    )
    profiles = [
        Plot(
            title=f"Mean {name} by iteration",
            x_title="Years",
            y_title=name,
            series=[
                *(
                    Series(f"Iteration {k}", years, found.means[k, row].tolist())
                    for k in (0, 1, last)
                    if k or name == "FVA"
                ),
                Series("One sweep", years, found.swept[row].tolist()),
            ],
        )
        for row, name in enumerate(_NAMES)
    ]
    return [gaps, *profiles]
