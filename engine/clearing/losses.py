"""The fund and the waterfall in every scenario: `waterfall.py` as a kernel, for the bank alone.

Margins, contributions and the CCP's equity stand at their targets in each cell.
"""

from engine.arrays import Array
from engine.clearing.plan import CLIENTS, MEMBERS, OWN
from engine.compute.kernel import kernel, shared
from engine.compute.maths import exp

MARGIN, EXPOSURE = range(2)
"""An account's terms in a cell, per unit of its deviation."""
EXPECTED, DRAWN, CONTRIBUTION, DEBT = range(4)
"""The bank's amounts in a cell: its share of the losses, by the shocks' odds and as they were
drawn; its contribution; and what it would owe beyond its collateral."""
LIFETIME, BY_ODDS, YEAR, SQUARE = range(4)
"""Guides to its share of the losses to come: all of them; the same at this path's intensities;
the coming year's; and their square."""
STEADY, MOVING = 4, 5
"""Two more weights. The year's odds on a path, over their mean, are the first + the second x the
odds in the cell."""

# Scratch rows. Three follow for each account: its odds, its margin and its breach.
_BANK, _MARGINS, _EQUITY, _RATIO, _FIRST, _SECOND, _THIRD, ACCOUNT_ROWS = range(8)
_TINY = 1e-30


@shared
def _size_fund(
    span: slice,
    cell: int,
    rules: tuple[float, float],
    terms: Array,
    deviation: Array,
    gone: Array,
    equity: Array,
    work: Array,
) -> None:
    """`rules` are one under EMIR, and the equity for each unit of the members' exposure."""
    bank, margins, exposures = work[_BANK], work[_MARGINS], work[_EQUITY]
    first, second, third = work[_FIRST], work[_SECOND], work[_THIRD]
    own, clients = deviation[OWN, span], deviation[CLIENTS, span]
    paths = own.shape[0]
    for p in range(paths):
        bank[p] = terms[OWN, MARGIN] * own[p] + terms[CLIENTS, MARGIN] * clients[p]
        first[p] = terms[OWN, EXPOSURE] * own[p] + terms[CLIENTS, EXPOSURE] * clients[p]
    for p in range(paths):
        margins[p], exposures[p], second[p], third[p] = bank[p], first[p], 0.0, 0.0
    for account in range(MEMBERS, terms.shape[0]):
        margin, risk = work[ACCOUNT_ROWS + 3 * account + 1], deviation[account, span]
        per_margin, per_exposure = terms[account, MARGIN], terms[account, EXPOSURE]
        dies = gone[account, span]
        for p in range(paths):
            live = risk[p] if dies[p] >= cell else 0.0
            margin[p], exposure = per_margin * live, per_exposure * live
            margins[p] += margin[p]
            exposures[p] += exposure
            third[p] = max(third[p], min(second[p], exposure))
            second[p] = max(second[p], min(first[p], exposure))
            first[p] = max(first[p], exposure)
    for p in range(paths):
        emir = max(first[p], second[p] + third[p])
        fund = emir if rules[0] > 0.0 else first[p] + second[p]
        work[_RATIO, p] = fund / (margins[p] + _TINY)
        work[_EQUITY, p] = max(equity[p] + rules[1] * exposures[p], 0.0)


@shared
def _allocate(
    span: slice,
    cell: int,
    struck: tuple[Array, Array],
    close_out: tuple[int, float],
    odds: Array,
    fired: Array,
    work: Array,
    expected: Array,
    drawn: Array,
) -> None:
    """`close_out` is the shock that has already fired, and the contribution that it found."""
    breaches, lost, paths = work[_FIRST], work[_SECOND], expected.shape[0]
    for p in range(paths):
        expected[p], drawn[p] = 0.0, 0.0
    for shock in range(odds.shape[0]):
        chance, fires = odds[shock, span], fired[shock, span]
        for p in range(paths):
            breaches[p], lost[p] = 0.0, 0.0
        for k in range(struck[0][shock], struck[0][shock + 1]):
            row = ACCOUNT_ROWS + 3 * struck[1][k]
            any_odds, margin, breach = work[row], work[row + 1], work[row + 2]
            for p in range(paths):
                # Another of the member's shocks may come first within the cell.
                breaches[p] += breach[p] * (1.0 - 0.5 * (any_odds[p] - chance[p]))
                lost[p] += margin[p]
        is_past = shock == close_out[0]
        for p in range(paths):
            ratio, bank = work[_RATIO, p], work[_BANK, p]
            own = close_out[1] if is_past else ratio * bank
            share = own / (own + ratio * max(work[_MARGINS, p] - lost[p] - bank, 0.0) + _TINY)
            refill = share * max(breaches[p] - work[_EQUITY, p], 0.0)
            expected[p] += chance[p] * refill
            drawn[p] += refill if fires[p] == cell else 0.0


@shared
def _guide(
    span: slice,
    weights: Array,
    deviation: Array,
    struck: tuple[Array, Array],
    odds: Array,
    work: Array,
    out: Array,
) -> None:
    """Each member's move is taken alone, and as normal. Those who survive its shock share it."""
    life, by_odds = out[LIFETIME, span], out[BY_ODDS, span]
    year, square = out[YEAR, span], out[SQUARE, span]
    mean, size, share, paths = work[_FIRST], work[_SECOND], work[_THIRD], life.shape[0]
    for p in range(paths):
        life[p], by_odds[p], year[p], square[p] = 0.0, 0.0, 0.0, 0.0
    for shock in range(odds.shape[0]):
        chance, first, last = odds[shock, span], struck[0][shock], struck[0][shock + 1]
        for p in range(paths):
            share[p] = work[_MARGINS, p]
        for hit in range(first, last):
            margin = work[ACCOUNT_ROWS + 3 * struck[1][hit] + 1]
            for p in range(paths):
                share[p] -= margin[p]
        for p in range(paths):
            share[p] = work[_BANK, p] / (max(share[p], work[_BANK, p]) + _TINY)
        for hit in range(first, last):
            account, weight = struck[1][hit], weights[hit]
            margin, risk = work[ACCOUNT_ROWS + 3 * account + 1], deviation[account, span]
            for p in range(paths):
                at_stake = risk[p] * share[p] if margin[p] > 0.0 else 0.0
                cover = margin[p] * (1.0 + work[_RATIO, p]) + work[_EQUITY, p]
                k = min(cover / (risk[p] + _TINY), 6.0)
                # A fit to the mean of (u - k)⁺, and to its size when it is not zero.
                mean[p] = at_stake * 0.4 * exp(-k * (1.24 + 0.34 * k))
                size[p] = at_stake * 1.7 / (1.24 + 0.68 * k)
            for p in range(paths):
                life[p] += weight[LIFETIME] * mean[p]
                by_odds[p] += weight[BY_ODDS] * chance[p] * mean[p]
                in_year = (weight[STEADY] + weight[MOVING] * chance[p]) * mean[p]
                year[p] += weight[YEAR] * in_year
                square[p] += weight[SQUARE] * in_year * size[p]


@kernel(block=256)
def run_waterfall(
    lo: int,
    hi: int,
    work: Array,
    first_cell: int,
    rules: tuple[float, float],
    terms: Array,
    weights: Array,
    deviation: Array,
    owed: Array,
    equity: Array,
    struck: tuple[Array, Array],
    close_out: tuple[int, float],
    odds: Array,
    fired: Array,
    gone: Array,
    amounts: Array,
    guides: Array,
) -> None:
    """Over some steps, of two cells each.

    `terms`, `deviation`, `owed` and `equity` begin with [cell], `weights` with [step], and `fired`
    and `gone` with [draw]. It fills `amounts` by cell and `guides` by step: [draw, row, path].
    """
    span, paths, accounts = slice(int(lo), int(hi)), int(hi - lo), terms.shape[1]
    for at in range(terms.shape[0]):
        cell, risks, per_unit = first_cell + at, deviation[at], terms[at]
        for account in range(accounts):
            for p in range(paths):
                work[ACCOUNT_ROWS + 3 * account, p] = 0.0
        for shock in range(odds.shape[1]):
            chance = odds[at, shock, span]
            for k in range(struck[0][shock], struck[0][shock + 1]):
                any_odds = work[ACCOUNT_ROWS + 3 * struck[1][k]]
                for p in range(paths):
                    any_odds[p] += chance[p]
        for draw in range(gone.shape[0]):
            _size_fund(span, cell, rules, per_unit, risks, gone[draw], equity[at, span], work)
            ratio, out = work[_RATIO], amounts[at, draw]
            contribution, debt = out[CONTRIBUTION, span], out[DEBT, span]
            for p in range(paths):
                contribution[p] = ratio[p] * work[_BANK, p]
                debt[p] = -contribution[p]
            for account in range(MEMBERS):
                due, risk = owed[at, account, span], risks[account, span]
                for p in range(paths):
                    debt[p] += max(due[p] - per_unit[account, MARGIN] * risk[p], 0.0)
            for p in range(paths):
                debt[p] = max(debt[p], 0.0)
            for account in range(MEMBERS, accounts):
                row, due = ACCOUNT_ROWS + 3 * account, owed[at, account, span]
                margin, breach, dies = work[row + 1], work[row + 2], gone[draw, account, span]
                for p in range(paths):
                    beyond = max(due[p] - margin[p] * (1.0 + ratio[p]), 0.0)
                    breach[p] = beyond if dies[p] >= cell else 0.0
            expected, drawn = out[EXPECTED, span], out[DRAWN, span]
            _allocate(span, cell, struck, close_out, odds[at], fired[draw], work, expected, drawn)
            if at % 2 == 0:
                _guide(span, weights[at // 2], risks, struck, odds[at], work, guides[at // 2, draw])
