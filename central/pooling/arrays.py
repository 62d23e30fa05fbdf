"""Small helpers for arrays."""

import numpy as np
from numpy.typing import NDArray

from central.assets.units import Floats

Flags = NDArray[np.bool_]


def ratio(part: Floats, whole: Floats, otherwise: Floats | float = 0.0) -> Floats:
    is_defined = whole > 1e-12
    return np.where(is_defined, part / np.where(is_defined, whole, 1.0), otherwise)
