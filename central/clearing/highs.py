"""HiGHS, set up the same way for every model."""

from collections.abc import Callable, Mapping
from typing import Any

import highspy
import numpy as np

from central.assets.units import Floats


def new_highs(options: Mapping[str, object]) -> Any:
    create: Callable[[], Any] = highspy.Highs
    highs = create()
    # HiGHS refuses to run if another caller in this thread, such as PyPSA, left it with more threads.
    highs.resetThreadScheduler(True)
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS does not take the option {name} = {value}")
    return highs


def solve_lp(
    cost: Floats, limits: tuple[Floats, Floats], matrix: Any, row_limits: tuple[Floats, Floats], **options: object
) -> tuple[Floats, Floats] | None:
    """The cheapest columns and the rows' duals, if there are any. `matrix` is sparse, by rows."""
    highs = new_highs(options)
    highs.addVars(len(cost), *limits)
    highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
    highs.addRows(matrix.shape[0], *row_limits, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    found = highs.getSolution()
    return np.array(found.col_value), np.array(found.row_dual)
