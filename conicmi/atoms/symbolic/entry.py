"""`from_sympy`: an elementwise atom from a formula."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from conicmi.expressions import Expression


def from_sympy(
    formula: Any,
    symbol: Any = None,
    *,
    curvature: str | None = None,
    domain: Any = None,
    name: str | None = None,
) -> Callable[..., Expression]:
    """Make an elementwise atom of a SymPy formula in one symbol.

    SymPy finds the derivatives and the domain, and proves curvature, sign and monotonicity.

    Args:
        formula: A differentiable formula.
        symbol: Its symbol. Assumptions such as `positive=True` narrow the domain.
        curvature: "convex" or "concave", for a formula whose curvature SymPy cannot prove. It is
            then spot-checked when a problem is compiled.
        domain: A pair (lower, upper) of numbers or None, or a word such as "positive".
        name: What formulas and messages call the function.
    """
    from conicmi.atoms.symbolic.formulas import function_from

    return function_from(formula, symbol, curvature, domain, name)
