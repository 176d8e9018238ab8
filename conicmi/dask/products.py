"""Weighted products of a strip of data, dense or sparse, with itself."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.expressions.data import dense
from conicmi.operators.arrays import Array


class Products:
    """They share one buffer. Workers return freed memory at once, so a new one is dear."""

    def __init__(self) -> None:
        self._buffer = np.empty(0)

    def _room(self, matrix: Array) -> Array:
        if self._buffer.size < matrix.size:
            self._buffer = np.empty(matrix.size)
        return self._buffer[: matrix.size].reshape(matrix.shape)

    def magnitudes(self, matrix: Any, weights: Array) -> Array:
        """|matrix|ᵀ |weights|."""
        sizes = abs(matrix) if sp.issparse(matrix) else np.abs(matrix, out=self._room(matrix))
        return sizes.T @ np.abs(weights)

    def squares(self, matrix: Any, weights: Array) -> Array:
        """The diagonal of matrixᵀ diag(weights) matrix."""
        if sp.issparse(matrix):
            return matrix.power(2).T @ weights
        return weights @ np.square(matrix, out=self._room(matrix))

    def gram(self, left: Any, weights: Array, right: Any) -> Array:
        """leftᵀ diag(weights) right."""
        if left is right and (weights.min() >= 0 or weights.max() <= 0):
            root = self._scaled(left, np.sqrt(np.abs(weights)))  # which halves the work
            return np.sign(weights.sum()) * dense(root.T @ root)
        if left.shape[1] < right.shape[1]:
            return dense(self._scaled(left, weights).T @ right)
        return dense(left.T @ self._scaled(right, weights))

    def _scaled(self, matrix: Any, weights: Array) -> Any:
        if sp.issparse(matrix):
            return sp.diags_array(weights) @ matrix
        return np.multiply(weights[:, None], matrix, out=self._room(matrix))
