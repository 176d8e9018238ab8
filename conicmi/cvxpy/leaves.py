"""CVXPY's variables, parameters and constants as ours, and their values in both directions."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from conicmi.expressions import Constant, Expression, Parameter, Variable, data

_STRUCTURES = ("symmetric", "diag", "PSD", "NSD")
_SIGNS = ("nonneg", "nonpos", "pos", "neg")
_SAMPLE = 64  # entries by which equal arrays are looked up


class Constants:
    """Gives equal arrays one node. CVXPY copies an array each time that a loop uses it."""

    def __init__(self) -> None:
        self._known: dict[tuple[Any, ...], Constant] = {}

    def __call__(self, node: cp.Constant) -> Constant:
        value = node.value
        if sp.issparse(value):
            return Constant(value)
        value = np.asarray(value)
        sample = value if value.size <= _SAMPLE else value.flat[:: value.size // _SAMPLE]
        key = (value.shape, value.dtype, sample.tobytes())
        known = self._known.get(key)
        if known is None or not (sample is value or np.array_equal(known.value, value)):
            known = self._known[key] = Constant(value)
        return known


def variable_like(node: cp.Variable, bounds: list[Any] | None) -> Variable:
    """A variable with the same name and attributes, given its translated bounds."""
    given = {key: True for key in (*_SIGNS, *_STRUCTURES) if node.attributes[key]}
    return Variable(node.shape, node.name(), bounds=bounds, sparsity=node.sparse_idx, **given)


def parameter_like(node: cp.Expression) -> Parameter:
    """A Parameter that stands for one of CVXPY's, or for an expression without variables."""
    attributes = node.attributes if isinstance(node, cp.Parameter) else {}
    given: dict[str, Any] = {key: True for key in _STRUCTURES if attributes.get(key)}
    return Parameter(
        node.shape, node.name(), nonneg=node.is_nonneg(), nonpos=node.is_nonpos(), **given
    )


def value_of(node: cp.Expression) -> Any:
    """The present value, sparse for a leaf with a sparsity pattern."""
    return node.value if getattr(node, "sparse_idx", None) is None else node.value_sparse


def parameter_value(node: cp.Expression) -> Any:
    value = value_of(node)
    if value is None:
        raise cp.error.ParameterError(
            f"The Parameter {node.name()} has no value. Set its .value before solving."
        )
    return value


def update_parameter(ours: Parameter, node: cp.Expression) -> None:
    """Take over the value, which CVXPY has checked against the attributes."""
    value = data.read(parameter_value(node))
    if np.isnan(data.extremes(value)[0]):
        raise data.refuse_nan(value, f"The value of {node.name()}")
    ours.save_value(value)


def update_start(ours: Variable, node: cp.Variable) -> None:
    value = value_of(node)
    ours.save_value(None if value is None else data.dense(value))


def as_solved(ours: Expression, node: cp.Variable) -> Any:
    """A variable's value in the form in which CVXPY's solvers leave it."""
    if ours.value is None:
        return None
    if node.attributes["diag"] and node.ndim == 2:
        return sp.diags_array(np.diagonal(ours.value))
    return np.asarray(ours.value)
