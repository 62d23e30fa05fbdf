"""The merit order."""

from collections.abc import Sequence
from functools import partial

from central.clearing.deadline import Deadline
from central.clearing.mechanisms import ClearingOptions, Mechanism
from central.market.case import Case
from central.market.method import Method
from central.market.result import Result


def clear_each(method: Method, cases: Sequence[Case], options: ClearingOptions, deadline: Deadline) -> list[Result]:
    from central.clearing.merit_order.engine import clear_by_list

    return [
        clear_by_list(case, method, deadline.share(1 / (len(cases) - at)), options.flow)
        for at, case in enumerate(cases)
    ]


MECHANISM = Mechanism(
    "merit order", partial(clear_each, Method.MOL), "takes offers by price while they help", takes_grid=True
)
