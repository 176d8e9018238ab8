"""The one linear system behind every Newton step."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict, Unpack

import numpy as np

from conicmi.linalg.assembly import Assembler, Problem
from conicmi.linalg.blocks import BlockDiagonal
from conicmi.linalg.curvature import Curvature, curvature_product
from conicmi.linalg.factors.base import MEMORY, Cost, Factor
from conicmi.linalg.factors.orderings import plan_stable
from conicmi.linalg.factors.planning import plan
from conicmi.linalg.matrix import Matrix
from conicmi.operators.arrays import Array, Sparse, Step

_PROGRESS = 0.5  # refinement ends with a step that leaves more than this share of the residual


class Options(TypedDict, total=False):
    """The optional parts of a system."""

    adjoint: Matrix | Sparse | None  # stands for A above the diagonal
    columns: Array | None  # masks of what is kept: elsewhere the solution is 0 and data are ignored
    rows: Array | None
    shift: tuple[Step, Step]  # added to Dx and Dy in the factor, and removed by refinement


class KKTSystem:
    """Solves with [[H + Dx, Aᵀ], [A, -Dy]], where H is a sum of `Curvature` terms.

    With their shifts, H + Dx and Dy are positive definite; if the system is not symmetric, H is
    monotone. Work that depends on the patterns is kept while they stay the same, and work that
    depends on a matrix while it is the same object.
    """

    def __init__(self, *, symmetric: bool = True, once_within: float = 0.0) -> None:
        """With `once_within`, each update is planned as a single one of at most so many seconds."""
        self.symmetric, self.once_within = symmetric, once_within
        self.error = 0.0  # the relative residual of the last refined solve
        self._assembler = Assembler(symmetric)
        self._factor: Factor | None = None
        self._usual: Factor | None = None  # the planned factor, while one that pivots stands in
        self._wrapped: dict[str, tuple[Sparse, Matrix]] = {}

    @property
    def route(self) -> str:
        """The steps by which the last system is factored, such as "peeled, banded"."""
        return self._factor.route if self._factor else ""

    def cost(
        self,
        curvature: Sequence[Curvature],
        A: Matrix | Sparse,
        Dx: BlockDiagonal | Array,
        Dy: BlockDiagonal | Array,
        **options: Unpack[Options],
    ) -> Cost:
        """What `update` takes with these arguments. It must be called before the next solve."""
        matrix, adjoint = self._wrap("A", A), options.get("adjoint")
        mirror = matrix if adjoint is None or adjoint is A else self._wrap("adjoint", adjoint)
        (m, n), kept = matrix.shape, None
        columns, rows = options.get("columns"), options.get("rows")
        if columns is not None or rows is not None:
            kept = np.ones(n + m, dtype=bool)
            kept[:n], kept[n:] = (True if mask is None else mask for mask in (columns, rows))
        sides, shift = (BlockDiagonal.of(Dx), BlockDiagonal.of(Dy)), options.get("shift", (0, 0))
        self._problem = Problem(curvature, matrix, mirror, sides, shift, kept)
        with np.errstate(all="ignore"):
            new = self._assembler.collect(self._problem, strict=self.once_within > 0)
            if new or self._factor is None:
                self._factor = self._usual = None  # an interrupted analysis leaves no old plan
                self._factor = plan(self._assembler.graph, self.once_within)
        return self._factor.cost.plus(self._assembler.cost)

    def update(
        self,
        curvature: Sequence[Curvature],
        A: Matrix | Sparse,
        Dx: BlockDiagonal | Array,
        Dy: BlockDiagonal | Array,
        **options: Unpack[Options],
    ) -> None:
        """Factor the system. Raises numpy.linalg.LinAlgError on breakdown, or MemoryError."""
        if self.cost(curvature, A, Dx, Dy, **options).bytes > MEMORY:
            raise MemoryError("the factors of the Newton system would be too large")
        self.factor()

    def factor(self) -> None:
        """Factor the system that `cost` has just priced."""
        assert self._factor is not None
        with np.errstate(all="ignore"):
            self._factor.update(self._assembler.values())

    def refactor(self, diagonal: Array) -> None:
        """Factor the last system with other diagonal Dx and Dy, given together and shifted.

        Products and refinement still see the old ones.
        """
        assert self._factor is not None, "cost or update comes first"
        self._assembler.replace_diagonal(diagonal)
        self._factor.update(self._assembler.values())

    def pivot(self, wanted: bool = True) -> bool:
        """Let later updates pivot freely, at several times the cost, or no longer.

        Returns whether that changed anything: a large system cannot afford it.
        """
        if wanted == (self._usual is not None) or self._factor is None:
            return False
        if self._usual is not None:
            self._factor, self._usual = self._usual, None
        elif stable := plan_stable(self._assembler.signed_graph(), self._factor.cost):
            self._factor, self._usual = stable, self._factor
        return wanted == (self._usual is not None)

    def _wrap(self, name: str, matrix: Matrix | Sparse) -> Matrix:
        if name not in self._wrapped or self._wrapped[name][0] is not matrix:
            self._wrapped[name] = matrix, Matrix.of(matrix)
        return self._wrapped[name][1]

    def product(self, dx: Array, dy: Array, transposed: bool = False) -> tuple[Array, Array]:
        """The product with the matrix without its shift."""
        with np.errstate(all="ignore"):
            both = self._product(np.concatenate([dx, dy]), transposed)
        return both[: dx.size], both[dx.size :]

    def _product(self, vector: Array, transposed: bool) -> Array:
        curvature, A, adjoint, (Dx, Dy), _, kept = self._problem
        if transposed:
            A, adjoint = adjoint, A
        dx, dy = vector[: A.shape[1]], vector[A.shape[1] :]
        top = Dx @ dx + adjoint.pull(dy)
        if curvature:
            top += curvature_product(curvature, dx, transposed)
        both = np.concatenate([top, A @ dx - Dy @ dy])
        return both if kept is None else np.where(kept, both, 0.0)

    def solve(
        self,
        top: Array,
        bottom: Array,
        *,
        transposed: bool = False,
        refine: int = 0,
        tolerance: float = 1e-10,
    ) -> tuple[Array, Array]:
        """(dx, dy), after at most `refine` steps toward a relative residual of `tolerance`."""
        rhs, kept = np.concatenate([top, bottom], dtype=float), self._problem.kept
        rhs = np.where(kept, rhs, 0.0) if refine and kept is not None else rhs
        transposed &= not self._assembler.graph.symmetric or self._assembler.sides is not None
        with np.errstate(all="ignore"):
            solution = self.inverse(rhs, transposed)
            if refine:
                solution = self._refined(solution, rhs, transposed, refine, tolerance)
        return solution[: top.size], solution[top.size :]

    def inverse(self, rhs: Array, transposed: bool = False) -> Array:
        """The factor's solution for both parts of a right side, as one new vector."""
        assert self._factor is not None, "update comes before solve"
        assembler, sides = self._assembler, self._assembler.sides
        if sides is None and assembler.plain:
            return self._factor.solve(rhs, transposed)
        if sides is None:
            return assembler.scatter(self._factor.solve(assembler.gather(rhs), transposed))
        # The factor is that of S·K, for the signs S of the equations.
        given = assembler.gather(rhs if transposed else sides * rhs)
        solution = assembler.scatter(self._factor.solve(given, False))
        return sides * solution if transposed else solution

    def _refined(
        self, solution: Array, rhs: Array, transposed: bool, steps: int, tolerance: float
    ) -> Array:
        size, residual = _largest(rhs) or 1.0, rhs - self._product(solution, transposed)
        self.error = _largest(residual) / size
        for _ in range(steps):
            if not tolerance < self.error < np.inf:
                break
            better = solution + self.inverse(residual, transposed)
            residual = rhs - self._product(better, transposed)
            error, before = _largest(residual) / size, self.error
            if error < before:
                solution, self.error = better, error
            if not error < _PROGRESS * before:
                break
        return solution


def _largest(vector: Array) -> float:
    largest = float(np.abs(vector).max(initial=0.0))
    return largest if largest == largest else np.inf
