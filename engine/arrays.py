"""Names for the array types."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]

Array: TypeAlias = Any
"""An array that lives on the back end: NumPy's on the CPU, CuPy's on a GPU."""
