"""`linear_map`: a matrix that is known only through its products."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from conicmi.atoms.user.claims import real_array
from conicmi.errors import NotOfferedError
from conicmi.expressions import Constant, Constraint, Expression, data
from conicmi.expressions.atom import Atom
from conicmi.expressions.expression import as_expression
from conicmi.expressions.facts import AFFINE
from conicmi.expressions.shapes import listing
from conicmi.operators.arrays import Array
from conicmi.operators.forms import Apply, Form
from conicmi.operators.linear import MatrixFree

_WRITTEN_OUT = 4_000_000  # the most entries of a map that may stand where a matrix is expected


class Operator:
    """A linear map to apply to expressions with `@`."""

    __array_ufunc__ = None
    is_matrix_free = True  # so that `x @ map` is left to the map

    def __init__(self, operator: Any, name: str, transposed: bool = False) -> None:
        self.operator, self.name, self.transposed = operator, name, transposed
        rows, columns = map(int, operator.shape)
        self.shape = (columns, rows) if transposed else (rows, columns)

    @property
    def T(self) -> Operator:
        """The adjoint."""
        return Operator(self.operator, self.name, not self.transposed)

    def __matmul__(self, x: Any) -> Expression:
        x = as_expression(x)
        self._require_fit(x, 0, self.shape[1])
        return Applied(self, x.T).T

    def __rmatmul__(self, x: Any) -> Expression:
        x = as_expression(x)
        self._require_fit(x, -1, self.shape[0])
        return Applied(self.T, x)

    def __repr__(self) -> str:
        return self.name + ".T" * self.transposed

    def _require_fit(self, x: Expression, axis: int, length: int) -> None:
        if x.ndim not in (1, 2) or x.shape[axis] != length:
            raise ValueError(f"{self} has shape {self.shape} and cannot multiply {listing([x])}.")

    def matvec(self, vector: Array) -> Array:
        return self._product(vector, self.transposed)

    def rmatvec(self, vector: Array) -> Array:
        return self._product(vector, not self.transposed)

    def _product(self, vector: Array, adjoint: bool) -> Array:
        try:
            result = (self.operator.rmatvec if adjoint else self.operator.matvec)(vector.copy())
        except NotImplementedError:
            raise ValueError(
                f"{self.name} has no adjoint. Give the LinearOperator an rmatvec."
            ) from None
        return real_array(result, self.name).ravel()

    def verify(self) -> None:
        """Raise an error unless `matvec` is linear and `rmatvec` is its adjoint."""
        rng, norm = np.random.default_rng(0), np.linalg.norm
        u, v = rng.standard_normal((2, self.shape[1]))
        image, other = self.matvec(u), self.matvec(v)
        if not norm(self.matvec(2 * u - 3 * v) - 2 * image + 3 * other) <= 1e-4 * (
            norm(image) + norm(other)
        ):
            raise ValueError(f"{self.name} is not linear, or it returns NaN or inf.")
        # With a random w both products are small, so one w lies along the image.
        for w in (image, *rng.standard_normal((2, self.shape[0]))):
            back = self.rmatvec(w)
            forward, backward = image @ w, u @ back
            size = norm(image * w) + norm(u * back) + abs(forward)
            if not abs(forward - backward) <= 1e-4 * size:
                raise ValueError(
                    f"The rmatvec of {self.name} is not the adjoint of its matvec: for some u and "
                    f"w, w @ (A u) is {forward:.6g} but (Aᵀ w) @ u is {backward:.6g}."
                )


class Applied(Atom):
    """A map applied to a vector, or to each row of a matrix."""

    lowers = True
    symbol = "linear_map"

    def __init__(self, operator: Operator, x: Expression) -> None:
        self.operator = operator
        super().__init__(x)

    def infer_shape(self) -> tuple[int, ...]:
        return (*self.args[0].shape[:-1], self.operator.shape[0])

    def numeric(self, *values: Any) -> Any:
        return MatrixFree(self.operator).value(values[0]).reshape(self.shape)

    def convexity(self, varying: Sequence[bool], signs: Sequence[int]) -> int:
        return AFFINE

    def lower(self, args: Sequence[Any], apply: Apply) -> Form:
        return apply(MatrixFree(self.operator), Form.of(args[0]))

    def verify(self, point: Array, constraints: Sequence[Constraint] = ()) -> None:
        with np.errstate(all="ignore"):
            self.operator.verify()

    def describe(self, args: Sequence[str]) -> str:
        if self.ndim == 1:
            return f"({self.operator} @ ({args[0]}))"
        return f"(({args[0]}) @ {self.operator.T})"


def linear_map(operator: Any, name: str | None = None) -> Operator:
    """Wrap a SciPy LinearOperator, so that `linear_map(operator) @ x` is an affine expression.

    The operator needs `matvec` and `rmatvec`, which are spot-checked against each other.
    """
    from scipy.sparse.linalg import aslinearoperator

    if isinstance(operator, Operator):
        return operator
    try:
        wrapped = aslinearoperator(operator)
    except TypeError:
        hint = " Wrap it: LinearOperator(shape, matvec, rmatvec)." * callable(operator)
        raise TypeError(
            f"linear_map needs a SciPy LinearOperator, not a {type(operator).__name__}.{hint}"
        ) from None
    if np.dtype(wrapped.dtype).kind == "c":
        raise NotOfferedError("A complex linear map is not offered. Split it into real parts.")
    return Operator(wrapped, name or "linear_map({}×{})".format(*wrapped.shape))


def _written_out(value: Any) -> Expression | None:
    """A map that stands where a matrix is expected, as that matrix."""
    if not isinstance(value, Operator):
        return None
    if value.shape[0] * value.shape[1] > _WRITTEN_OUT:
        raise TypeError(
            f"{value} is too large to write out as a matrix. Apply it to an expression, "
            "as in op @ x or x @ op."
        )
    value.verify()
    units = (np.eye(1, value.shape[1], k).ravel() for k in range(value.shape[1]))
    return Constant(np.column_stack([value.matvec(unit) for unit in units]))


data.converters.append(_written_out)
