"""Atoms that join several expressions into one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.expressions.data import dense
from conicmi.expressions.expression import Expression, as_expression
from conicmi.expressions.structure import Join, Reshape, Stack


class Hstack(Join):
    """Expressions side by side."""

    symbol = "hstack"
    accepts_sparse = True

    def numeric(self, *values: Any) -> Any:
        if any(map(sp.issparse, values)):
            return sp.hstack([sp.csr_array(value) for value in values], format="csr")
        return np.hstack(values)


class Vstack(Join):
    """Expressions one below another."""

    symbol = "vstack"
    accepts_sparse = True

    def numeric(self, *values: Any) -> Any:
        if any(map(sp.issparse, values)):
            rows = [value if value.ndim == 2 else np.atleast_2d(dense(value)) for value in values]
            return sp.vstack([sp.csr_array(value) for value in rows], format="csr")
        return np.vstack(values)


class Concatenate(Join):
    """Expressions joined along an existing axis."""

    symbol = "concatenate"
    accepts_sparse = True

    def numeric(self, *values: Any) -> Any:
        if self.axis is None or not any(map(sp.issparse, values)):
            return np.concatenate(list(map(dense, values)), axis=self.axis)
        join = sp.hstack if self.axis % 2 else sp.vstack
        return join([sp.csr_array(value) for value in values], format="csr")


def hstack(arg_list: Iterable[Any]) -> Expression:
    """Scalars and vectors joined into one vector, or matrices side by side."""
    return Hstack(arg_list)


def vstack(arg_list: Iterable[Any]) -> Expression:
    """Matrices one below another. A vector or a scalar counts as one row."""
    return Vstack(arg_list)


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Expressions joined along an existing axis; with `axis=None`, flattened in C order first."""
    return Concatenate(arg_list, axis)


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Expressions of one shape joined along a new axis."""
    return Stack(arrays, axis)


def bmat(block_lists: Iterable[Iterable[Any]]) -> Expression:
    """A block matrix, from a list of its rows of blocks. A vector or a scalar is one row."""
    rows = []
    for row in block_lists:
        blocks = [as_expression(block) for block in row]
        if any(block.ndim == 2 for block in blocks):
            blocks = [Reshape(block, (1, -1)) if block.ndim < 2 else block for block in blocks]
        rows.append(Hstack(blocks))
    return Vstack(rows)
