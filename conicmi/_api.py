"""Every public name of the package."""

from conicmi import atoms, expressions, problems
from conicmi.atoms import *  # noqa: F403
from conicmi.errors import (
    DCPError,
    NotMonotoneError,
    NotOfferedError,
    ParameterError,
    SolverError,
    SolveWarning,
)
from conicmi.expressions import *  # noqa: F403
from conicmi.formats import FormatError, FormatWarning, read
from conicmi.problems import *  # noqa: F403
from conicmi.solvers.auto import Auto
from conicmi.solvers.baselines import AGR, FRBS, MFBS
from conicmi.solvers.first_order import FirstOrder
from conicmi.solvers.paper import PDE
from conicmi.solvers.plain import InclusionResult, solve_inclusion

OPTIMAL, OPTIMAL_INACCURATE = "optimal", "optimal_inaccurate"
INFEASIBLE, INFEASIBLE_INACCURATE = "infeasible", "infeasible_inaccurate"
UNBOUNDED, UNBOUNDED_INACCURATE = "unbounded", "unbounded_inaccurate"
USER_LIMIT, SOLVER_ERROR = "user_limit", "solver_error"

FOREIGN_SOLVERS = (
    "CBC", "CLARABEL", "COPT", "COSMO", "CPLEX", "CUCLARABEL", "CUOPT", "CVXOPT", "DAQP", "DIFFCP",
    "ECOS", "ECOS_BB", "GLOP", "GLPK", "GLPK_MI", "GUROBI", "HIGHS", "IPOPT", "KNITRO", "MOREAU",
    "MOSEK", "MPAX", "NAG", "OSQP", "PDCS", "PDLP", "PIQP", "PROXQP", "QOCO", "QPALM", "SCIP",
    "SCIPY", "SCS", "SDPA", "UNO", "XPRESS",
)  # fmt: skip

__all__ = [
    "AGR",
    "FRBS",
    "INFEASIBLE",
    "INFEASIBLE_INACCURATE",
    "MFBS",
    "OPTIMAL",
    "OPTIMAL_INACCURATE",
    "PDE",
    "SOLVER_ERROR",
    "UNBOUNDED",
    "UNBOUNDED_INACCURATE",
    "USER_LIMIT",
    "Auto",
    "DCPError",
    "FirstOrder",
    "FormatError",
    "FormatWarning",
    "InclusionResult",
    "NotMonotoneError",
    "NotOfferedError",
    "ParameterError",
    "SolveWarning",
    "SolverError",
    "read",
    "solve_inclusion",
]  # fmt: skip
__all__ += atoms.__all__
__all__ += expressions.__all__
__all__ += problems.__all__
