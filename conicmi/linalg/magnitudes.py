"""Reading the scale of data that hold stand-ins for zero and for infinity."""

import math

import numpy as np

from conicmi.operators.arrays import Array

_MANY = 2000  # sizes of which a sample tells enough
_ALIKE = 1e-9  # relative: sizes this close differ only by rounding
_POSITIVE = np.array([math.ulp(0.0), math.inf])


def typical(sizes: Array) -> float:
    """The geometric mean of the middle half of the positive sizes; 0 if there are none.

    Data often hold rounding errors in place of 0 and huge numbers in place of infinity.
    """
    return _middle(_positive(sizes))


def typical_large(sizes: Array) -> float:
    """A typical one of the sizes that are at least typical."""
    ordered = _positive(sizes)
    return _middle(ordered[ordered.searchsorted(_middle(ordered) * (1 - _ALIKE)) :])


def _positive(sizes: Array) -> Array:
    """The finite positive sizes, or a sample of them, in order."""
    if sizes.size > _MANY:
        sizes = sizes[(sizes > 0) & (sizes < np.inf)]
        sizes = sizes[:: 1 + sizes.size // _MANY]
    (ordered := sizes.copy()).sort()
    first, stop = ordered.searchsorted(_POSITIVE).tolist()
    return ordered[first:stop]


def _middle(ordered: Array) -> float:
    middle = ordered[ordered.size // 4 : ordered.size - ordered.size // 4]
    return math.exp(np.add.reduce(np.log(middle)) / middle.size) if middle.size else 0.0


def is_rounding(sizes: Array, among: Array) -> Array:
    """Which sizes look like rounding errors: tiny, and next to nothing beside real data."""
    real = typical(among[among >= 1e-9])
    return (sizes > 0) & (sizes < min(1e-9, 1e-14 * real))
