"""Direct solves of quasi-definite systems, and what they would cost."""

from conicmi.solvers.factorization.costs import Cost, estimate
from conicmi.solvers.factorization.products import gram
from conicmi.solvers.factorization.system import System

__all__ = ["Cost", "System", "estimate", "gram"]
