"""Why a use of a Dask array cannot be distributed."""

from __future__ import annotations

from typing import Any

from conicmi.errors import NotOfferedError
from conicmi.expressions.printing import brief

MIXES = (
    "it mixes different rows of a Dask array, and only sums over the rows can be formed where "
    "the rows are. Select or transform the rows with Dask first, and use sum or mean."
)
LONG = (
    "{} has an unknown for each of the {:,} rows of a Dask array, and nothing that long may reach "
    "the client. Wrap a matrix from memory in da.from_array; if the Dask array is small, call "
    ".compute() on it."
)
UNSUMMED = (
    "it has an entry for each of the {:,} rows of a Dask array, and nothing that long may reach "
    "the client. Reduce it with sum or mean; for the rows themselves use Dask, as in A @ w.value."
)
KINKED = (
    "only smooth losses, defined everywhere, can be summed over the rows of a Dask array; this "
    "one would need a multiplier for each row. Use huber, logistic, square(pos(...)) or another "
    "smooth loss, or call .compute() on the data."
)


class Refusal(NotOfferedError):
    """A use that would gather the rows, or that is not a sum of smooth losses."""

    def __init__(self, node: Any, reason: str) -> None:
        super().__init__(f"{brief(node)} cannot be distributed: {reason}")

    def __reduce__(self) -> tuple[Any, ...]:
        return NotOfferedError, self.args
