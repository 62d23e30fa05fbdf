"""The merit order weighted by each offer's effect."""

from functools import partial

from central.clearing.mechanisms import Mechanism
from central.clearing.mechanisms.mol import clear_each
from central.market.method import Method

MECHANISM = Mechanism(
    "weighted merit order",
    partial(clear_each, Method.WMOL),
    "takes offers by cost per relief while they help",
    takes_grid=True,
)
