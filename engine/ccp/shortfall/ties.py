"""The splits that are all equally good, where the expected loss is flat along some direction."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from engine.arrays import Floats

_ROUNDING = 1e-9


def middle(rows: Floats, low: Floats, high: Floats, box: tuple[Floats, Floats]) -> Floats:
    """Of the moves d in the box with low ≤ rows·d ≤ high and Σd = 0: a central one, and the range.

    They come as [2, member]. No move at all must be among them.
    """
    count, size = rows.shape[1], float((box[1] - box[0]).max())
    if not size:
        return np.zeros((2, count))
    limits = [LinearConstraint(rows, low / size, high / size)]
    limits.append(LinearConstraint(np.ones(count), 0, 0))
    bounds = Bounds(box[0] / size, box[1] / size)
    corners = np.zeros((2, count, count))
    for member in np.flatnonzero(box[1] > box[0]):
        for side, sign in enumerate((1, -1)):
            found = milp(sign * np.eye(count)[member], constraints=limits, bounds=bounds)
            # Should it fail, the box overstates the range, which errs towards refusing shares.
            if not found.success:
                return np.stack([np.zeros(count), box[1] - box[0]])
            corners[side, member] = found.x * size
    least, width = np.diag(corners[0]), np.diag(corners[1]) - np.diag(corners[0])
    if not width.sum() > 0:
        return np.zeros((2, count))
    # The same way along each member's range treats like members alike, but may not be allowed.
    move = least - width * least.sum() / width.sum()
    reached, slack = rows @ move, _ROUNDING * size
    if (reached < low - slack).any() or (reached > high + slack).any():
        move = corners.mean(axis=(0, 1))
    return np.stack([move, width])
