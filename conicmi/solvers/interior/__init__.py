"""Newton steps on the KKT conditions smoothed by a barrier: a primal-dual interior method."""

from conicmi.solvers.interior.plan import Iterate, Plan, prepare

__all__ = ["Iterate", "Plan", "prepare"]
