"""The members' losses and a shock to them, from a Gaussian law or a table of scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from api.ccp.refusals import laid_to
from api.files import Reading
from api.files.losses import LossTable, read_losses
from api.files.toml import read_toml
from engine.ccp.shortfall.allocation import Criterion
from engine.ccp.shortfall.laws import Law, Shock, check_finite, scenarios
from engine.ccp.shortfall.terms import GaussianLosses, GaussianShock
from engine.ccp.terms import place_of
from engine.errors import Refusal, refusal
from ledger.validation import validated
from reports.ccp.shortfall_figures import figures, unit_notices
from reports.documents import Document


def allocated(
    file: str, shock_file: str | None, options: Mapping[str, Any], reading: Reading
) -> Document:
    """`options` are the fields of the criterion, with None for any that was not given."""
    notices: list[str] = []
    criterion = _criterion({name: value for name, value in options.items() if value is not None})
    shock = None
    law: Law
    if shock_file and _is_law(shock_file) != _is_law(file):
        remedy = "Give a TOML shock with a Gaussian law, and a table with a table."
        with laid_to(shock_file):
            raise refusal(None, "The shock is not in the form of the losses.", remedy)
    if _is_law(file):
        with laid_to(file):
            fields = read_toml(file, notices)
            if "swap" in fields:
                cause = "This is a clearing house, not a law of losses."
                raise refusal(None, cause, "Give it to xva ccp fund.")
            terms = validated(GaussianLosses, fields)
            names, law = list(terms.members), terms.law()
        if shock_file:
            with laid_to(shock_file):
                shock = validated(GaussianShock, read_toml(shock_file, notices)).shock(names)
    else:
        table = read_losses(file, reading, notices)
        with laid_to(file):
            names, law = table.names, scenarios(table.losses, table.weights)
        if table.weights is not None and abs((total := table.weights.sum()) - 1) > 1e-6:
            notices.append(f"{file}: The weights sum to {total:,.6g}, and were scaled to 1.")
        if shock_file:
            with laid_to(shock_file):
                shock = _beside(table, read_losses(shock_file, reading, notices))
    with laid_to(file):
        found = figures(names, law, criterion, shock)
    if options["unit"] is None:
        notices += unit_notices(law, criterion)
    return found | {"notices": notices}


def _is_law(file: str) -> bool:
    return Path(file).suffix.lower() == ".toml"


def _criterion(given: dict[str, Any]) -> Criterion:
    try:
        criterion = validated(Criterion, given)
        if criterion.is_piecewise and "alpha" in given:
            raise refusal("alpha", f"The loss {criterion.loss} has no alpha.", "Leave it out.")
    except Refusal as refused:
        flagged = (
            replace(p, source=f"--{p.field or 'alpha'}", field=None) for p in refused.problems
        )
        raise Refusal(*flagged) from None
    return criterion


def _beside(table: LossTable, shock: LossTable) -> Shock:
    """A member that the shock leaves out has none."""
    if len(shock.losses) != len(table.losses):
        cause = (
            f"The shock has {len(shock.losses):,} scenarios, and the losses {len(table.losses):,}."
        )
        raise refusal(None, cause, "Give it a row for each, in the same order.")
    for own, other in zip(shock.labels or (), table.labels or (), strict=False):
        if own != other:
            cause = f"The shock has scenario {own} where the losses have {other}."
            raise refusal(None, cause, "Put the rows in the same order.")
    if shock.weights is not None and not np.array_equal(shock.weights, table.weights):  # type: ignore[arg-type]
        raise refusal("weight", "The weights are not those of the losses.", "Remove the column.")
    check_finite("shock", shock.losses)
    values = np.zeros(table.losses.shape)
    values[:, [place_of(name, table.names, name) for name in shock.names]] = shock.losses
    return Shock(values)
