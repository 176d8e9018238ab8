"""Whether an expression is quadratic or piecewise linear, as the classes LP and QP ask."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from conicmi.expressions.node import postorder

QUADRATIC, PIECEWISE_LINEAR, PIECEWISE_QUADRATIC = 1, 2, 4
_ALL = QUADRATIC | PIECEWISE_LINEAR | PIECEWISE_QUADRATIC


def classes_of(roots: Iterable[Any]) -> int:
    """The classes to which all the expressions belong, as a bit set."""
    roots = list(roots)
    found: dict[int, int] = {}

    def shared(nodes: Iterable[Any]) -> int:
        result = _ALL
        for node in nodes:
            result &= found[id(node)]
        return result

    for node in postorder(roots):
        found[id(node)] = _ALL if node.is_affine() else _composed(node, shared(node.args))
    return shared(roots)


def _composed(atom: Any, below: int) -> int:
    if atom.is_linear():
        return below
    if not below & PIECEWISE_LINEAR:
        return 0
    if atom.piecewise_degree == 2:
        return PIECEWISE_QUADRATIC | below & QUADRATIC
    return PIECEWISE_LINEAR | PIECEWISE_QUADRATIC if atom.piecewise_degree == 1 else 0
