"""Signs and units. Up is more feed-in or less consumption."""

import numpy as np
from numpy.typing import NDArray

from protocol.day import STEP_H

Floats = NDArray[np.float64]

UP, DOWN = 1, -1

MWH_PER_KW_STEP = STEP_H / 1000
