"""Newton steps on the KKT conditions smoothed by a barrier: a primal-dual interior method."""

from conicmi.solvers.interior.iterate import Iterate
from conicmi.solvers.interior.plan import Plan, prepare

__all__ = ["Iterate", "Plan", "prepare"]
