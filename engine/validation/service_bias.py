"""What the law behind a service's margins and fund leaves in today's figures.

On fresh paths, each account's margin is rescaled until it is breached as often as its level says,
and its exposure until it is what is really owed beyond that. The book is then valued again on its
own paths. Errors that average out over an account's dates and paths are of second order.
"""

from dataclasses import replace

import numpy as np

from engine.arrays import Floats
from engine.clearing.margins import Law
from engine.gathering import gather_afresh
from engine.learning.learner import Estimates
from engine.run import Run
from engine.validation.distance import errors_to_cover, figures_of
from engine.validation.fitted import FRESH_PATHS, Fitted
from engine.validation.lines import Bias
from engine.validation.services import Account, accounts_of, house_of, only_at
from engine.valuation import value_gathered

_FIRST_STREAM, _ROUNDS, _FEWEST_PATHS = 5_000_000, 6, 4096
_ACCOUNT_PATHS = 2**17


def service_biases(fitted: Fitted) -> list[Bias]:
    """Each round has paths of its own, so their spread is the error."""
    if not fitted.run.services:
        return []
    figures, gaps = figures_of(fitted.portfolio), []
    outlines = {p.netting_set.digest: p.outline for p in fitted.run.positions.values()}
    base, valued = fitted.run, fitted.valuation
    if fitted.portfolio.model.learner == "neural":
        # Networks would be trained anew each round, and their noise would hide the law's error.
        base = Run(fitted.with_model(learner="regression"), fitted.backend, outlines=outlines)
        valued = value_gathered(gather_afresh(base))
    kept = {key: base.estimates[key] for key in base.clients}
    for turn in range(_ROUNDS):
        fitted.report("margins at the CCP", turn, _ROUNDS)
        laws = {key: _true_laws(fitted, key, turn) for key in fitted.run.services}
        run = Run(base.portfolio, fitted.backend, outlines=outlines, estimates=kept | laws)
        again = value_gathered(gather_afresh(run))
        gaps.append([getattr(valued, f) - getattr(again, f) for f in figures])
    means, errors = np.mean(gaps, axis=0), np.std(gaps, axis=0, ddof=1) / np.sqrt(_ROUNDS)
    errors *= errors_to_cover(_ROUNDS - 1) / errors_to_cover()  # So few rounds say less of it.
    return [
        Bias(
            figure=figure,
            source="ccp_margin",
            estimate=float(mean),
            standard_error=float(error),
            method="margins and exposures set by their breaches on fresh paths",
        )
        for figure, mean, error in zip(figures, means, errors, strict=True)
    ]


def _true_laws(fitted: Fitted, key: str, turn: int) -> Estimates:
    clearing, kept = fitted.run.services[key], fitted.run.estimates[key]
    paths = min(max(_ACCOUNT_PATHS // (len(clearing.names) + 1), _FEWEST_PATHS), FRESH_PATHS)
    portfolio = fitted.with_model(paths=paths, seed=fitted.seed(_FIRST_STREAM + turn))
    run = Run(only_at(clearing.service.name, portfolio), fitted.backend, estimates={key: kept})
    laws: Estimates = {}
    for account in accounts_of(house_of(run, key)):
        margin, owed = map(fitted.backend.to_host, (account.margin, account.owed))
        found, level = account._replace(margin=margin, owed=owed), clearing.service.rules.im_level
        name = "law", account.place
        laws[name] = rescaled(kept[name], found, clearing.grid.lengths, level)
    return laws


def rescaled(law: Law, account: Account, lengths: Floats, level: float) -> Law:
    """Dates and paths count by their time and their margin, as they do in the costs."""
    margin, owed, years = account.margin, account.owed, lengths[:, :, None]
    counts = (years * margin > 0) & (owed > 0)
    weights, ratios = (years * margin)[counts], owed[counts] / margin[counts]
    order = np.argsort(-ratios)
    beyond = np.searchsorted(np.cumsum(weights[order]), (1 - level) * (years * margin).sum())
    scale = float(ratios[order[beyond]]) if beyond < len(order) else 0.0
    excess = float((lengths * np.maximum(owed - scale * margin, 0.0).mean(axis=2)).sum())
    # The same paths' margins stand for their deviations, so the noise of the paths cancels.
    per_margin = np.divide(law.excess, law.margin, out=0 * law.excess, where=law.margin > 0)
    learned = float((lengths * per_margin * margin.mean(axis=2)).sum())
    return replace(
        law, margin=scale * law.margin, excess=law.excess * (excess / learned if learned else 1.0)
    )
