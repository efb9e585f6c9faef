"""How the figures settle with more paths, steps and default draws, and how many are enough."""

from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from engine.arrays import Floats
from engine.validation.convergence_advice import Advice
from engine.validation.convergence_errors import Errors, Measured
from engine.validation.convergence_runs import FIGURES, Settings, study_of
from engine.validation.distance import figures_of
from engine.validation.fitted import Fitted
from engine.validation.lines import Bias, Line, Plot, Section, Series, Table

_ALLOWANCE, _GROSS = 0.02, 0.2
_SMALL = 0.01  # Of CA + KVA. A smaller figure is measured against this, not against itself.
_PLAIN_MEANS = "CVA", "MVA", "CCVA", "CMVA"


def convergence_section(fitted: Fitted) -> Section:
    found = _Findings(fitted)
    return Section(
        key="convergence",
        title="Convergence",
        summary="The book is valued again on other seeds, with other numbers of paths, steps a "
        "year and default draws. Each line sets a figure against itself with one bias removed.",
        remedy="Post a model_set with the settings that this section advises.",
        lines=list(found.lines()),
        plots=[*found.plots_of_biases(), *found.plots_of_noise()],
        tables=[found.table_of_errors(), found.table_of_draws()],
        biases=list(found.biases()),
        notes=[*found.advice.notes(), *found.caveats()],
    )


class _Findings:
    def __init__(self, fitted: Fitted) -> None:
        valuation, learner = fitted.valuation, fitted.portfolio.model.learner
        self._figures = figures_of(fitted.portfolio, FIGURES)
        self._names = [figure.upper() for figure in self._figures]
        self._stands_in = learner == "neural"
        self._study = study = study_of(fitted, "regression" if self._stands_in else learner)
        self._errors = errors = Errors(study)
        self._booked = np.array([getattr(valuation, figure) for figure in self._figures])
        self._reported = np.sqrt(study.reported)
        self._sizes = np.maximum(self._booked, max(_SMALL * (valuation.ca + valuation.kva), 1.0))
        seen = abs(self._booked) + abs(study.by_paths[max(study.by_paths)].mean)
        self._rows: list[int] = np.flatnonzero(seen).tolist()
        self._sample = errors.sample_bias(study.own.paths)
        self._step = errors.step_bias(study.own.steps_per_year)
        self._unreported = errors.unreported(study.own.paths)
        self.advice = Advice(fitted, errors, study.own, self._sizes)

    def lines(self) -> Iterator[Line]:
        own, rungs = self._study.own, self._study.by_draws
        yield from self._lines("endless paths", self._sample, "paths")
        yield from self._lines("no time step", self._step, "steps_per_year")
        if own.default_draws < max(rungs):
            bias = self._errors.draws_bias(own.paths)
            lines = self._lines(f"{max(rungs)} default draws", bias, "default_draws")
            yield from (line for line in lines if not line.name.startswith(_PLAIN_MEANS))

    def _lines(self, limit: str, bias: Measured, setting: str) -> Iterator[Line]:
        for row in self._rows:
            yield Line(
                name=f"{self._names[row]} against {limit}",
                estimate=float(self._booked[row]),
                reference=float(self._booked[row] - bias.estimate[row]),
                standard_error=float(bias.error[row]),
                allowance=_ALLOWANCE * float(self._sizes[row]),
                scale=_GROSS * float(self._sizes[row]),
                freedom=int(bias.freedom[row]),
                remedy=f"Raise {setting} in the model_set.",
            )

    def biases(self) -> Iterator[Bias]:
        # Noise that a figure's standard error leaves out would otherwise be in no error bar.
        sample = self._sample._replace(error=np.sqrt(self._sample.error**2 + self._unreported))
        sources: list[tuple[Literal["time_step", "sample"], Measured, str]] = [
            ("time_step", self._step, f"{max(self._study.by_steps)} steps a year on common paths"),
            ("sample", sample, "extrapolation in 1 / paths"),
        ]
        for source, bias, method in sources[: 1 if self._stands_in else 2]:
            for row in self._rows:
                yield Bias(
                    figure=self._figures[row],
                    source=source,
                    estimate=float(bias.estimate[row]),
                    standard_error=float(bias.error[row]),
                    method=method,
                )

    def caveats(self) -> Iterator[str]:
        if self._stands_in:
            yield "These runs use the regression learner, so they hold no error of the networks'."
        elif wider := [
            f"{self._names[row]} by {self._noise(self._study.own)[row]:.2%} against "
            f"{self._reported[row] / self._sizes[row]:.2%}"
            for row in self._rows
            if self._unreported[row] > self._reported[row] ** 2
        ]:
            yield f"Seeds differ by more than the standard error says: {'; '.join(wider)}."

    def _noise(self, settings: Settings) -> Floats:
        variance = self._errors.variance(settings.paths, settings.default_draws)
        return np.asarray(np.sqrt(variance) / self._sizes)

    def table_of_errors(self) -> Table:
        own, sizes = self._study.own, self._sizes
        columns = {
            "Standard error": self._reported / sizes,
            "Noise over seeds": self._noise(own),
            "Bias of the sample": self._sample.estimate / sizes,
            "Bias of the time step": self._step.estimate / sizes,
            "Error, 19 times in 20": self._errors.total(own) / sizes,
        }
        if self.advice.settings:
            paths, steps, draws = self.advice.settings
            title = f"With {paths:,} paths, {steps} steps a year and {draws} draws"
            columns[title] = self._errors.total(self.advice.settings) / sizes
        return Table(
            title="Errors, as shares of each figure",
            columns=[("Figure", "text"), *((title, "share") for title in columns)],
            rows=[[self._names[r], *(float(c[r]) for c in columns.values())] for r in self._rows],
        )

    def table_of_draws(self) -> Table:
        errors, own, efforts = self._errors, self._study.own, self._efforts()
        return Table(
            title=f"Default draws on each of {own.paths:,} paths, from the fitted laws",
            columns=[
                ("Draws", "count"),
                ("Widest noise", "share"),
                ("Seconds", "number"),
                ("Variance x time, over the least", "number"),
            ],
            rows=[
                [
                    draws,
                    float(self._noise(own._replace(default_draws=draws)).max()),
                    errors.seconds(own.paths, draws),
                    effort,
                ]
                for draws, effort in efforts.items()
            ],
        )

    def _efforts(self) -> dict[int, float]:
        errors, sizes = self._errors, self._sizes
        least = errors.effort(self.advice.draws, sizes)
        return {d: errors.effort(d, sizes) / least if least else 1.0 for d in errors.draws_to_try()}

    def plots_of_biases(self) -> Iterator[Plot]:
        study, errors = self._study, self._errors
        gaps = {n: t.mean - errors.limit for n, t in study.by_paths.items()}
        bars = {n: np.sqrt(errors.variances[n] / len(t)) for n, t in study.by_paths.items()}
        yield self._plot("Convergence in paths", "Paths", "Gap to endless paths", gaps, bars)
        for title, x_title, rungs in (
            ("Convergence in the time step", "Steps a year", study.by_steps),
            ("Convergence in default draws", "Draws on each path", study.by_draws),
        ):
            paired = {rung: trials - rungs[max(rungs)] for rung, trials in rungs.items()}
            gaps, bars = ({n: getattr(t, k) for n, t in paired.items()} for k in ("mean", "error"))
            yield self._plot(title, x_title, f"Gap to {max(rungs)}", gaps, bars)

    def plots_of_noise(self) -> Iterator[Plot]:
        noise = {n: np.sqrt(variance) for n, variance in self._errors.variances.items()}
        yield self._plot("Noise by paths", "Paths", "Standard deviation", noise)
        noise = {d: np.sqrt(trials.reported) for d, trials in self._study.by_draws.items()}
        title = f"Standard errors by default draws, on {self._study.pilot.paths:,} paths"
        yield self._plot(title, "Draws on each path", "Standard error", noise)
        efforts = self._efforts()
        yield Plot(
            title=f"Variance for the time spent: least with {self.advice.draws} draws",
            x_title="Draws on each path",
            y_title="Against the least",
            series=[Series("The least accurate figure", [*efforts], [*efforts.values()])],
            x_unit="count",
            y_unit="number",
        )

    def _plot(
        self,
        title: str,
        x_title: str,
        y_title: str,
        amounts: Mapping[int, Floats],
        bars: Mapping[int, Floats] | None = None,
    ) -> Plot:
        def shares(by_rung: Mapping[int, Floats], row: int) -> list[float]:
            return [float(each[row] / self._sizes[row]) for each in by_rung.values()]

        return Plot(
            title=title,
            x_title=x_title,
            y_title=y_title,
            series=[
                Series(
                    self._names[r],
                    [*amounts],
                    shares(amounts, r),
                    shares(bars, r) if bars else None,
                )
                for r in self._rows
            ],
            x_unit="count",
            y_unit="share",
        )
