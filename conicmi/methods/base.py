"""What the driver asks of a method."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from conicmi.errors import SolverError
from conicmi.inclusion.base import Inclusion, Inverse, Point, Rays
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg import KKTSystem
from conicmi.methods.work import Work
from conicmi.operators.arrays import Array

FAR = 1e3  # tolerances: an error that makes infeasibility worth looking into
MEMORY_LIMIT = 4e9  # bytes for one factor
KEPT_BYTES = 2e8  # and for one that is kept for a re-solve
_FADED = 1e-6  # the share of the data's curvature that steps still heed where it has died out
_WEIGHT_RANGE = 1e9  # how far the primal weight may be from the one that the data suggest


@dataclass
class Memory:
    """What one solve learned that speeds up the next solve of a nearby problem."""

    weight: float = 1.0  # the primal weight, relative to the one that the data suggest
    step: float | None = None
    penalty: float | None = None  # the last ρ, if Newton steps were needed
    tried: float = 0.0  # the effort of first-order steps that did not finish
    finished: bool = False
    engine: str | None = None  # the one that took the last step

    def __post_init__(self) -> None:
        self.system: KKTSystem | None = None  # its analysis serves a problem of the same pattern
        self.reducible = True  # False once presolve has found nothing to remove
        self.misses = 0  # re-solves in a row that the old factor did not finish
        self.inverse: Inverse | None = None  # the factor at hand when the last solve ended

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "system": None, "inverse": None}


@dataclass(frozen=True)
class Run:
    """One method's attempt on one inclusion."""

    inclusion: Inclusion
    start: Array
    work: Work
    memory: Memory
    mu: float = 0.0

    def evaluate_start(self) -> Array:
        """F at the start, which must be finite."""
        value = self.inclusion.F(self.start)
        self.work.spend(self.inclusion, 1)
        if not np.isfinite(value).all():
            raise SolverError(
                f"{self.inclusion.culprit(self.start)} returned NaN or infinity at the starting "
                "point; give a start inside its domain"
            )
        return value


class Method(ABC):
    """Frozen settings that produce certified points until the driver stops asking."""

    patience: ClassVar[int] = 300_000  # evaluations' worth of effort without progress in a stall
    presolves: ClassVar[bool] = False  # whether it may be run on a presolved problem

    @property
    def engine(self) -> str:
        """What statistics call its steps."""
        return _snake_case(type(self).__name__)

    @abstractmethod
    def points(self, run: Run) -> Iterator[Point | Rays]:
        """The points to judge. The method counts its own work in `run.work`."""


@cache
def _snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


class Engine(ABC):
    """One kind of step on the inclusion, as the schedule of the default method sees it."""

    name: str
    _steps: Iterator[Point | Rays]

    def __init__(self, run: Run, inclusion: KKTInclusion) -> None:
        self.run, self.work, self.inclusion = run, run.work, inclusion

    @abstractmethod
    def cost(self) -> float:
        """The nominal seconds that finishing would take; infinity where it does not apply."""

    @abstractmethod
    def start(self, point: Point) -> None:
        """Begin anew, knowing of this point."""

    def step(self) -> Point | Rays | None:
        """What the next piece of work found, or None when there is no more to gain."""
        return next(self._steps, None)


def steps_at(inclusion: KKTInclusion, z: Array, weight: float | None = None) -> Array:
    """The steps that suit the curvature at a point. By default x and y weigh the same there."""
    scaling, n, stiffness = inclusion.scaling, inclusion.primal_size, inclusion.scaling.stiffness
    if weight is None:
        primal, dual = scaling.lengths(z)
        weight = dual / primal / scaling.weight if primal > 0 and dual > 0 else 1.0
    weight = min(max(weight, 1 / _WEIGHT_RANGE), _WEIGHT_RANGE) if math.isfinite(weight) else 1.0
    if not inclusion.structure.affine:
        found = inclusion.at(z).stiffness(z[n:])
        stiffness = np.where(found < np.inf, np.maximum(found, _FADED * stiffness), stiffness)
    return scaling.steps(weight, stiffness)


def require(condition: bool, rule: str, **given: float) -> None:
    """Refuse a setting that lies outside its range."""
    if not condition:
        values = ", ".join(f"{name}={value!r}" for name, value in given.items())
        raise ValueError(f"the method needs {rule}, but got {values}")
