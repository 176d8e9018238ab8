"""The Problem of a file, with its answers under the file's names."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from conicmi.atoms import quad_form, reshape
from conicmi.compiler.compiled import Compiled
from conicmi.expressions import (
    Constraint,
    ExponentialCone,
    Expression,
    InCone,
    Maximize,
    Minimize,
    PowerCone,
    PowerConeND,
    PSDCone,
    SecondOrderCone,
    Variable,
)
from conicmi.expressions.constraints import ConeConstraint
from conicmi.formats.program import Cones, Names, StandardForm
from conicmi.formats.source import printable
from conicmi.methods.outcome import Outcome
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.base import Cone
from conicmi.operators.sparse import csr, masked, refilled, transposed_view
from conicmi.problems.problem import Problem


class PackedPSD(ConeConstraint):
    """Each row is a packed semidefinite matrix, at half the size that `>>` would take."""

    def conic(self) -> tuple[Expression, Cone, int]:
        return self.args[0], PSDCone(), self.shape[-1]

    @property
    def residual(self) -> Any:
        """The Euclidean distance from the cones."""
        distances = self._distances()
        return None if distances is None else np.linalg.norm(distances)


class _Link(NamedTuple):
    """A constraint, and the matrix that takes its dual value to the duals of the file's rows."""

    constraint: Constraint
    to_rows: Sparse


class FileProblem(Problem):
    """A Problem in one vector variable `x`, which knows the names of its file.

    `program` holds the file's data as plain arrays, and `name` is the problem's name.

    `x` starts with the file's columns, in order. SDPA's columns are named x1, x2, … and its rows
    block1, …. CBF's are x0, … and row0, …, with the matrices X0, … of PSDVAR and block0, … of
    PSDCON. The `dual_value` of `constraints` keeps CVXPY's signs. For an infeasible or unbounded
    problem, `message` names the rows or columns that weigh most in the certificate.
    """

    def __init__(self, program: StandardForm) -> None:
        self.program, self.name = program, program.name
        # A Variable refuses bounds that cross, while a file that has them is only infeasible.
        crossed = program.lower > program.upper
        upper = np.where(crossed, np.inf, program.upper)
        bounded = np.isfinite(program.lower).any() or np.isfinite(upper).any()
        x = Variable(program.cost.size, "x", bounds=[program.lower, upper] if bounded else None)
        self.x = x
        cost = program.cost @ x + program.constant if program.constant else program.cost @ x
        if program.hessian is not None:
            hessian = program.hessian.tocsr()
            half = refilled(hessian, hessian.data * (-0.5 if program.maximize else 0.5))
            curved = quad_form(x, half, assume_PSD=True)
            cost = cost - curved if program.maximize else cost + curved
        self._links = [*_linear_rows(program, x), *_quadratic_rows(program, x)]
        self._links += [_Link(_in_cones(cones, x), cones.origin.T) for cones in program.cones]
        self._cone_rows = {
            row: InCone(form.cone[0] @ x[form.columns] + form.cone[1], SecondOrderCone())
            for row, form in program.quadratic_rows.items()
            if form.cone is not None
        }
        constraints = [*(link.constraint for link in self._links), *self._cone_rows.values()]
        if crossed.any():
            constraints.append(x[np.flatnonzero(crossed)] <= program.upper[crossed])
        super().__init__(Maximize(cost) if program.maximize else Minimize(cost), constraints)

    def column_values(self) -> dict[str, Any] | None:
        """Each column's value by name; None unless a solve has left a point."""
        return None if self.x.value is None else self.program.columns.label(self.x.value)

    def row_duals(self) -> dict[str, Any] | None:
        """Each row's dual by name: the change of the optimal value per unit of right-hand side.

        A semidefinite block has a matrix. For an infeasible problem these are the multipliers
        of the certificate, if it has any; with no multipliers the answer is None.
        """
        duals = self._duals()
        return None if duals is None else self.program.rows.label(duals)

    def reduced_costs(self) -> dict[str, Any] | None:
        """The dual of each column's bounds or cone: ∇objective - Σ dual·∇row, by name."""
        program, point, duals = self.program, self.x.value, self._duals()
        if point is None or duals is None:
            return None
        costs = program.cost - program.matrix.T @ duals
        if program.hessian is not None:
            costs += program.hessian @ point
        for row, form in program.quadratic_rows.items():
            if form.cone is None:
                costs[form.columns] -= 2 * duals[row] * (form.matrix @ point[form.columns])
            else:
                pull = form.cone[0].T @ self._cone_rows[row].dual_value
                costs[form.columns] += pull if program.maximize else -pull
        return program.columns.label(costs)

    def _refute(self, compiled: Compiled, outcome: Outcome) -> list[Any]:
        """Say what is to blame in the file's names, which mean more than the matrices."""
        involved = super()._refute(compiled, outcome)
        program = self.program
        if self.status == "unbounded" and self.certificate:
            moved = _foremost(program.columns, self.certificate[self.x])
            self.message = f"the objective improves without limit along a ray that moves {moved}"
        elif (crossed := program.lower > program.upper).any():
            names = _foremost(program.columns, crossed.astype(float))
            self.message = f"the lower bound is above the upper bound for {names}"
        elif (duals := self._duals()) is not None and duals.any():
            names = _foremost(program.rows, duals)
            self.message = f"no point satisfies the constraints. In conflict: {names}"
        return involved

    def _duals(self) -> Array | None:
        known = [link for link in self._links if link.constraint.dual_value is not None]
        cones = {row: c for row, c in self._cone_rows.items() if c.dual_value is not None}
        if not (known or cones) and (self._links or self._cone_rows or self.x.value is None):
            return None
        duals = np.zeros(self.program.row_lower.size)
        for constraint, to_rows in known:
            duals += to_rows @ np.ravel(constraint.dual_value)
        for row, cone in cones.items():
            # The row is the cone times 2t, so at the apex its dual has no limit.
            dual, entries = np.ravel(cone.dual_value)[0], cone.args[0].value
            head = 0.5 if entries is None else max(entries[0], 0.0)
            size = dual / (2 * head) if head else np.inf if dual else 0.0
            duals[row] = -size if np.isfinite(self.program.row_upper[row]) else size
        return 0.0 - duals if self.program.maximize and self.status != "infeasible" else duals


def _foremost(names: Names, vector: Array, shown: int = 5) -> str:
    """The names of the largest entries that are not zero."""
    sizes = {name: np.abs(entry).max() for name, entry in names.label(vector).items()}
    ranked = sorted((name for name in sizes if sizes[name]), key=lambda name: -sizes[name])
    listed = printable(", ".join(ranked[:shown]))
    return listed + f" and {len(ranked) - shown:,} more" * (len(ranked) > shown)


def _spread(rows: Array, sign: float, program: StandardForm) -> Sparse:
    """The matrix that puts entries, with a sign, at the given rows."""
    parts = np.full(rows.size, sign), rows, np.arange(rows.size + 1)
    return transposed_view(csr(*parts, program.row_lower.size))


def _linear_rows(program: StandardForm, x: Variable) -> Iterator[_Link]:
    matrix, lower, upper = program.matrix.tocsr(), program.row_lower, program.row_upper
    linear = np.ones(lower.size, dtype=bool)
    linear[list(program.quadratic_rows)] = False
    unequal = linear & (lower != upper)
    for rows, relation, limit, sign in (
        (linear & ~unequal, operator.eq, upper, -1.0),
        (unequal & np.isfinite(upper), operator.le, upper, -1.0),
        (unequal & np.isfinite(lower), operator.ge, lower, 1.0),
    ):
        if rows.any():
            constraint = relation(masked(matrix, rows) @ x, limit[rows])
            yield _Link(constraint, _spread(np.flatnonzero(rows), sign, program))


def _quadratic_rows(program: StandardForm, x: Variable) -> Iterator[_Link]:
    for row, form in program.quadratic_rows.items():
        if form.cone is not None:
            continue
        capped = np.isfinite(program.row_upper[row])
        sign, limit = (1.0, program.row_upper[row]) if capped else (-1.0, program.row_lower[row])
        side = quad_form(x[form.columns], sign * form.matrix, assume_PSD=True)
        if (linear := program.matrix[[row]]).nnz:
            side = side + (sign * linear.data) @ x[linear.indices]
        yield _Link(side <= sign * limit, _spread(np.array([row]), -sign, program))


def _in_cones(cones: Cones, x: Variable) -> Constraint:
    entries = cones.matrix @ x + cones.offset if cones.offset.any() else cones.matrix @ x
    if cones.kind == "nonneg":
        return entries >= 0
    rows = reshape(entries, (cones.count, cones.width), order="C")
    if cones.kind == "psd":
        return PackedPSD(rows)
    if cones.weights is None:
        return InCone(rows, SecondOrderCone() if cones.kind == "soc" else ExponentialCone())
    alike = (cones.weights == cones.weights[0]).all()
    if cones.width == 3:
        alphas = cones.weights[:, 0].tolist()
        return InCone(rows, PowerCone(alphas[0] if alike else tuple(alphas)))
    weights = tuple(map(tuple, cones.weights.tolist()))
    return InCone(rows, PowerConeND(weights[0] if alike else weights))
