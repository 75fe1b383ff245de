"""The array types of the numerical code."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.intp]
Numbers: TypeAlias = Array | float
"""An array, or a number that broadcasts like one."""
Ends: TypeAlias = tuple[Numbers, Numbers]
Years: TypeAlias = Array | Indices
"""Whole numbers, as floats where some may be missing. Also any x axis."""
