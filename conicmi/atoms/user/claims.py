"""The words in which users state facts about their functions."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from conicmi.expressions.facts import (
    AFFINE,
    CONCAVE,
    CONVEX,
    DECREASING,
    INCREASING,
    NONNEG,
    NONPOS,
    UNKNOWN,
)
from conicmi.operators.arrays import Array

CURVATURES = {"convex": CONVEX, "concave": CONCAVE, "affine": AFFINE}
SIGNS = {
    **dict.fromkeys(("nonneg", "nonnegative", "positive", "pos"), NONNEG),
    **dict.fromkeys(("nonpos", "nonpositive", "negative", "neg"), NONPOS),
}
SLOPES = {
    **dict.fromkeys(("increasing", "nondecreasing"), INCREASING),
    **dict.fromkeys(("decreasing", "nonincreasing"), DECREASING),
}


def fact(word: Any, table: Mapping[str, int], option: str) -> int:
    """The fact that a word states. None states nothing."""
    if word is None:
        return UNKNOWN
    if not isinstance(word, str) or word.lower() not in table:
        raise ValueError(f"{option} must be one of {', '.join(map(repr, table))}, not {word!r}.")
    return table[word.lower()]


def word_for(value: int, table: Mapping[str, int]) -> str | None:
    """The first word that states a fact."""
    return next((word for word, stated in table.items() if stated == value), None)


def name_of(function: Any, fallback: str) -> str:
    """What messages call a function."""
    name = getattr(getattr(function, "func", function), "__name__", "<lambda>")
    return fallback if name == "<lambda>" else name


def real_array(result: Any, what: str) -> Array:
    """A copy of what a user's function returned, as floats."""
    array = np.asarray(result)
    if array.dtype.kind not in "fiub":
        kind = "complex numbers" if array.dtype.kind == "c" else f"a {type(result).__name__}"
        raise TypeError(f"{what} returned {kind}. It must return real numbers.")
    return array.astype(float)


class Decorated:
    """An object that may have taken a function's place in its module, and then pickles by name."""

    def __reduce_ex__(self, protocol: Any) -> Any:
        path = self.__dict__.get("__qualname__", "")
        module = sys.modules.get(self.__module__)
        found = reduce(lambda owner, key: getattr(owner, key, None), path.split("."), module)
        return path if found is self else super().__reduce_ex__(protocol)
