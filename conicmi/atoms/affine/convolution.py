"""The full convolution of two vectors."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.expressions.bilinear import Bilinear, gathered_product
from conicmi.expressions.data import dense
from conicmi.expressions.expression import Expression, as_expression, shown_as
from conicmi.expressions.shapes import listing
from conicmi.expressions.structure import Reshape
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.forms import Apply, Form, multiply
from conicmi.operators.linear import LinearMap, SparseMap

_WRITTEN_OUT = 100_000  # a Toeplitz matrix with fewer entries fuses with its neighbours
_EXPLICIT = 10_000_000  # one with more is never formed if that can be helped
_DIRECT = 256  # a longer kernel is applied by FFT


def _toeplitz(kernel: Array, length: int) -> Sparse:
    taps = np.flatnonzero(kernel)
    rows = (np.arange(length)[:, None] + taps).ravel()
    parts = np.tile(kernel[taps], length), rows, np.arange(length + 1) * taps.size
    return sp.csc_array(parts, shape=(length + kernel.size - 1, length)).tocsr()


class Convolution(LinearMap):
    """The convolution of a kernel with each vector of `length` entries."""

    name = "convolution"

    def __init__(self, kernel: Array, length: int) -> None:
        self.kernel = np.array(kernel)
        self.width, self.outputs = length, length + kernel.size - 1
        shorter = min(kernel.size, length)
        self.entries = self.outputs * min(shorter, _DIRECT)
        self.explicit = kernel.size * length <= _EXPLICIT
        self.spectrum: Array | None = None
        if shorter > _DIRECT:
            from scipy.fft import next_fast_len

            self.padded = next_fast_len(self.outputs, real=True)
            self.spectrum = np.fft.rfft(kernel, self.padded)

    def identity(self) -> Hashable:
        return self.kernel.tobytes(), self.width

    def _filtered(self, groups: Array, spectrum: Array, kept: int) -> Array:
        product = np.fft.rfft(groups, self.padded) * spectrum
        return np.fft.irfft(product, self.padded)[:, :kept].ravel()

    def value(self, point: Array) -> Array:
        groups = point.reshape(-1, self.width)
        if self.spectrum is not None:
            return self._filtered(groups, self.spectrum, self.outputs)
        return np.concatenate([np.convolve(group, self.kernel) for group in groups])

    def pullback(self, point: Array, weights: Array) -> Array:
        groups = weights.reshape(-1, self.outputs)
        if self.spectrum is not None:
            return self._filtered(groups, self.spectrum.conj(), self.width)
        return np.concatenate([np.correlate(group, self.kernel, "valid") for group in groups])

    def derivative(self, point: Array) -> Sparse:
        return SparseMap(_toeplitz(self.kernel, self.width)).derivative(point)

    def magnitude(self, vector: Array, power: int, transposed: bool) -> Array:
        absolute = Convolution(np.abs(self.kernel) ** power, self.width)
        product = absolute.pullback(vector, vector) if transposed else absolute.value(vector)
        return np.maximum(product, 0.0)  # the FFT may round a zero to either side


class Convolve(Bilinear):
    """The full convolution of two vectors."""

    symbol = "convolve"

    def infer_shape(self) -> tuple[int, ...]:
        if any(arg.ndim > 1 or arg.size == 0 for arg in self.args):
            raise ValueError(f"convolve needs two vectors with entries, not {listing(self.args)}.")
        return (self.args[0].size + self.args[1].size - 1,)

    def numeric(self, *values: Any) -> Any:
        return np.convolve(*values)

    def product(self, args: Sequence[Any], apply: Apply) -> Form:
        kernel, form = args[::-1] if isinstance(args[0], Form) else args
        if isinstance(kernel, Form):
            first, second = np.arange(args[0].size)[:, None], np.arange(args[1].size)
            places = (first + second).ravel()
            gather = sp.csr_array((np.ones(places.size), (places, np.arange(places.size))))
            return gathered_product(args, (first, second), apply).premultiply(gather)
        kernel = dense(kernel).ravel()
        if np.count_nonzero(kernel) * form.size <= _WRITTEN_OUT:
            return multiply(_toeplitz(kernel, form.size), form, apply)
        return apply(Convolution(kernel, form.size), form)


def convolve(lh_expr: Any, rh_expr: Any) -> Expression:
    """The full convolution of two vectors, of which one is constant."""
    return Convolve(lh_expr, rh_expr)


def conv(lh_expr: Any, rh_expr: Any) -> Expression:
    """`convolve` for vectors that may be columns; the result is then a column too."""
    args = [as_expression(lh_expr), as_expression(rh_expr)]
    if not all(arg.is_vector() for arg in args):
        raise ValueError(f"conv needs two vectors, not {listing(args)}.")
    result: Expression = Convolve(*[Reshape(arg, -1) if arg.ndim > 1 else arg for arg in args])
    if any(arg.ndim == 2 for arg in args):
        result = Reshape(result, (-1, 1))
    return shown_as(result, "conv", args)
