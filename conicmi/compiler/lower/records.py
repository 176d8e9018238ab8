"""What lowering leaves behind: smooth nodes, bounded rows and prox-able blocks, over columns."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Literal

from conicmi.expressions import Expression
from conicmi.operators.arrays import Array
from conicmi.operators.base import Cone, Family, Function
from conicmi.operators.forms import Form
from conicmi.operators.smooth import Smooth


@dataclass(slots=True)
class Node:
    """The columns from `first` on are a smooth function of a form."""

    source: Expression
    kernel: Smooth
    form: Form
    first: int
    level: int
    player: int


@dataclass(slots=True)
class RangedRows:
    """lower ≤ form ≤ upper. The source is a Constraint, or a Variable for its own bounds."""

    source: Any
    form: Form
    lower: float | Array
    upper: float | Array
    ball: Function | None = None  # the norm's ball that these rows spell out


@dataclass(slots=True)
class Block:
    """A prox-able function of a form.

    A penalty's weights are the cost of the columns from `first` on, which stand for its values.
    A ball has `numbers` as radii. A cone holds minus the form. So do the cones that stand for the
    bound on a norm, whose dual is the multiplier of each one's first entry.
    """

    source: Any
    role: Literal["penalty", "ball", "cone", "bound", "member"]
    form: Form
    kind: Family | Cone | Function
    width: int
    numbers: Array | None = None
    first: int = 0


@dataclass
class Records:
    """Records by key, so that lowering a node again replaces what it left."""

    nodes: dict[Hashable, Node] = field(default_factory=dict)
    rows: dict[Hashable, RangedRows] = field(default_factory=dict)
    blocks: dict[Hashable, Block] = field(default_factory=dict)
    forms: dict[Hashable, Form] = field(default_factory=dict)
