"""The document of `xva ccp costs`."""

from collections.abc import Mapping, Sequence

import numpy as np

from engine.arrays import Floats
from engine.ccp import regulatory
from engine.ccp.costs.estimates import CostEstimates, Estimate, estimate, paths_needed
from engine.ccp.costs.standing import Viewpoint
from engine.ccp.terms import BilateralTerms, ClearingHouse, place_of
from engine.errors import refusal
from reports.ccp.margin import margin_terms
from reports.documents import Document

_IM_LEVELS = (0.7, 0.8, 0.9, 0.95, 0.99, 0.997)
_ROUGH = 0.05


def figures(
    house: ClearingHouse,
    *,
    member: str | None,
    im_level: Sequence[float],
    paths: int | None,
    seed: int,
) -> Document:
    name = house.bank if member is None else member
    if name is None:
        raise refusal("bank", "No member is chosen.", "Name one here, or with --member.")
    view = Viewpoint.of(house, place_of(name, house.names, "member"))
    terms = [own for own in (house.rules, house.bilateral) if own]
    levels = sorted({*(im_level or (*_IM_LEVELS, *(own.im_level for own in terms)))})
    paths = paths_needed(view) if paths is None else paths
    found, *by_level = estimate(view, levels, paths, seed)
    position, gross = house.members[name].position, float(np.abs(view.others).sum())
    units = {"cleared": abs(position), "bilateral": gross}
    saving = found["bilateral"]["excess"] if house.bilateral else None
    return {
        "member": name,
        "position": position,
        "gross_position": gross,
        "compression": gross / abs(position) if position else None,
        "method": "simulation" if paths else "quadrature",
        "paths": paths,
        "seed": seed if paths else None,
        **_ways(found, units),
        "saving": saving and saving.value,
        "standard_errors": {"saving": saving and saving.error},
        "by_im_level": [
            {"im_level": level, **_ways(own, units)}
            for level, own in zip(levels, by_level, strict=True)
        ],
        "swap": {
            "notional": view.swap.notional,
            "fixed_rate": view.swap.fixed_rate,
            "unfixed_weight": float(view.swap.unfixed(0.0)),
        },
        "today": {
            "cleared": _cleared_today(view),
            "bilateral": house.bilateral and _bilateral_today(view, house.bilateral),
        },
        "notices": _noise(found),
    }


def _ways(found: CostEstimates, units: Mapping[str, float]) -> Document:
    return {way: _costs(found[way], size) if way in found else None for way, size in units.items()}


def _costs(found: Mapping[str, Estimate], units: float) -> Document:
    costs = {key: own for key, own in found.items() if key != "excess"}
    return {
        **{key: own.value for key, own in costs.items()},
        "standard_errors": {key: own.error for key, own in costs.items()},
        "per_unit": {key: own.value / units for key, own in costs.items()} if units else None,
    }


def _cleared_today(view: Viewpoint) -> Document:
    rules, standing = view.house.rules, view.cleared(view.today())
    return {
        **margin_terms(rules),
        "fund_sizing": rules.fund_sizing,
        **{key: getattr(standing, key).item() for key in ("fund", "equity", "k_ccp", "k_cm")},
        "members": _by_member(
            view,
            position=view.house.positions,
            initial_margin=standing.margins,
            ead=standing.eads,
            default_fund=standing.contributions,
        ),
    }


def _bilateral_today(view: Viewpoint, terms: BilateralTerms) -> Document:
    today = view.today()
    received, posted = (today.at_risk * own for own in view.bilateral_margins(terms))
    capital = view.bilateral_capital(terms, today)
    members = _by_member(
        view,
        position=view.others,
        im_received=received,
        im_posted=posted,
        ead=capital.eads,
        default_probability=view.default_probabilities,
        default_weight=capital.weights,
        cva_weight=regulatory.cva_weight(view.default_probabilities),
    )
    del members[view.house.names[view.bank]]
    return {
        **margin_terms(terms),
        "cva_capital": terms.cva_capital,
        **{key: getattr(capital, key).item() for key in ("k_ccr", "k_cva_exact", "k_cva_shortcut")},
        "members": members,
    }


def _by_member(view: Viewpoint, **columns: Floats) -> Document:
    rows = zip(view.house.names, *(own.ravel().tolist() for own in columns.values()), strict=True)
    return {name: dict(zip(columns, row, strict=True)) for name, *row in rows}


def _noise(found: CostEstimates) -> list[str]:
    rough = [
        f"{way} {key.upper()}"
        for way, costs in found.items()
        for key, own in costs.items()
        if key not in ("total", "excess") and own.error > _ROUGH * abs(own.value)
    ]
    notice = f"The standard error is over {_ROUGH:.0%} of {', '.join(rough)}. Raise --paths."
    return [notice] if rough else []
