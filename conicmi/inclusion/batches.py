"""The data of a tape: its batches, and what joins them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, TypeVar

import numpy as np

from conicmi.inclusion.affine import AffineMap
from conicmi.operators.arrays import Array
from conicmi.operators.forms import Form
from conicmi.operators.smooth import Smooth
from conicmi.operators.stacked import Stacked


class Node(Protocol):
    """One use of a smooth function in the model. `source` is what messages call it."""

    source: Any
    form: Form
    level: int


@dataclass
class Named:
    """The node of a batch that a pass has made."""

    source: Any
    form: Form
    level: int = 1

    @staticmethod
    def of(name: str, inputs: int) -> Named:
        return Named(name, Form.of(np.zeros(inputs)))


@dataclass
class Batch:
    """v[out] = kernel(argument(v)), for all the like nodes of one level."""

    kernel: Smooth
    argument: AffineMap
    back: AffineMap  # the map without what a game hides from each node's player
    out: slice
    nodes: Sequence[Node]
    steady: bool  # its input is affine in x
    feeds: bool = False  # its values are needed to evaluate F
    in_rows: bool = False  # g depends on it
    in_operator: bool = False
    pulls: bool = False  # the cost or g depends on it

    @property
    def quadratic(self) -> bool:
        """Whether its values are at most quadratic in x, given that the earlier batches' are."""
        return self.kernel.degree == 1 or (self.kernel.degree == 2 and self.steady)

    @property
    def seconds(self) -> float:
        """The nominal cost of a sweep forward and back."""
        return (
            5e-6
            + self.argument.seconds
            + self.kernel.seconds(self.argument.size // self.kernel.width)
        )


@dataclass
class TapeData:
    """All that a sweep reads."""

    primal: Stacked
    dual: Stacked
    batches: Sequence[Batch]
    cost: Array
    constant: float | None  # None when the problem has no value
    rows: AffineMap
    operator: AffineMap | None  # the operator of a variational inequality, added to Φ
    sides: tuple[Array, Array] | None  # of each unknown and row of a saddle problem: ±1
    origin: Array
    domain_rows: tuple[Array, Array] | None
    symmetric: bool
    affine: bool
    linear_rows: bool
    trusted: bool
    seconds: float
    entries: float
    suspects: str
    matrices: dict[object, Any] = field(default_factory=dict)  # what was derived from the data
    # For each unknown, the size in the user's own coordinates that sets its rounding error.
    grain: Callable[[Array], Array] = np.abs
    least_value: float | None = None  # that of `Scaling`, from before a point set the coordinates
    squares: Sequence[slice] = ()  # the unknowns of symmetric matrix variables: only a hint

    @property
    def lasting(self) -> dict[object, Any]:
        """What was derived from the `skeleton` alone, and so outlasts other changes of the data."""
        return self.matrices.setdefault("lasting", {})

    def skeleton(self) -> list[object]:
        """The matrices, the functions and the layout of B, without costs, constants or limits."""
        found: list[object] = [batch.kernel for batch in self.batches]
        for affine in (self.rows, *(batch.argument for batch in self.batches)):
            matrix = affine.matrix
            held = matrix is None or isinstance(matrix, np.ndarray)
            found += [matrix] if held else [matrix.data, matrix.indices, matrix.indptr]
            found += [affine.span, affine.factor]
        for entries, part in self.primal.parts + self.dual.parts:
            found += [entries, type(part), part.width]
        return found

    @property
    def hides(self) -> bool:
        """Whether a game hides some batch's inputs from its player."""
        return any(batch.back is not batch.argument for batch in self.batches)


_Tape = TypeVar("_Tape", bound=TapeData)


def pruned(tape: _Tape, batches: Sequence[Batch], cost: Array, operator: AffineMap | None) -> _Tape:
    """The tape with another cost and operator, and with those of the batches that are read."""
    # What the cost, the rows, the operator and the batches read of v.
    readers, used = np.zeros((4, cost.size)), []
    readers[0], seconds = np.abs(cost), 2e-9 * cost.size
    for total, affine in zip(readers[1:], (tape.rows, operator), strict=False):
        if affine is not None:
            affine.pull_magnitude(np.ones(affine.size), 1, total)
            seconds += affine.seconds
    for batch in reversed(batches):
        in_cost, in_rows, in_operator, fed = (bool(r[batch.out].any()) for r in readers)
        if in_cost or in_rows or in_operator:
            roles: Any = {
                "in_rows": in_rows,
                "in_operator": in_operator,
                "pulls": in_cost or in_rows,
            }
            used.append(replace(batch, feeds=in_rows or in_operator or fed, **roles))
            read = np.zeros(cost.size)
            batch.argument.pull_magnitude(np.ones(batch.argument.size), 1, read)
            readers[[in_cost, in_rows, in_operator, True]] += read
            seconds += batch.seconds
    return replace(
        tape, batches=used[::-1], cost=cost, operator=operator, seconds=seconds, matrices={}
    )
