"""Expressions made from constraints, objectives and whole problems, under CVXPY's names."""

from conicmi.transforms import scalarize
from conicmi.transforms.indicator import indicator
from conicmi.transforms.linearize import linearize
from conicmi.transforms.partial_optimize import partial_optimize
from conicmi.transforms.scalarize import log_sum_exp, max, targets_and_priorities, weighted_sum
from conicmi.transforms.suppfunc import suppfunc

__all__ = [
    "indicator",
    "linearize",
    "log_sum_exp",
    "max",
    "partial_optimize",
    "scalarize",
    "suppfunc",
    "targets_and_priorities",
    "weighted_sum",
]
