"""A problem as text, and as LaTeX in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

from conicmi.expressions import Constraint
from conicmi.expressions.node import Node
from conicmi.expressions.printing import escape, latex

_LISTED = 40  # constraints that a printed problem shows


class Printed(ABC):
    """Lines of a phrase and a formula: a heading, then the constraints."""

    _constraints: tuple[Constraint, ...]

    @abstractmethod
    def _heading(self, show: Callable[[Node], str]) -> list[tuple[str, str]]:
        """The printed lines before the constraints, each a phrase and a formula."""

    def _lines(self, show: Callable[[Node], str]) -> list[tuple[str, str]]:
        lines = self._heading(show)
        shown = self._printed_constraints()
        for index, constraint in enumerate(shown[:_LISTED]):
            lines.append(("" if index else "subject to", show(constraint)))
        if len(shown) > _LISTED:
            lines.append((f"and {len(shown) - _LISTED:,} more", ""))
        return lines

    def _printed_constraints(self) -> Sequence[Constraint]:
        return self._constraints

    def __str__(self) -> str:
        lines = self._lines(str)
        width = max(len(phrase) for phrase, _ in lines)
        return "\n".join(f"{phrase:<{width}} {formula}".rstrip() for phrase, formula in lines)

    def _repr_latex_(self) -> str:
        lines = self._lines(latex)
        rows = [rf"\mathrm{{{escape(phrase)}}} \quad & {formula}" for phrase, formula in lines]
        return r"$$\begin{aligned}" + r" \\ ".join(rows) + r"\end{aligned}$$"
