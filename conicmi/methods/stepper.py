"""Running the extrapolation step in the fastest way whose set-up a solve has earned."""

from __future__ import annotations

import math
import time
from typing import Any

from conicmi.inclusion.base import Inclusion
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.methods import fused
from conicmi.methods.base import Run
from conicmi.methods.extrapolation import Rule, State, extrapolate
from conicmi.operators.arrays import Array, Step
from conicmi.operators.compiled import Compilable

STEP = Compilable(extrapolate)

_COMPILE_AFTER = 2000  # iterations, below which a solve is too short to gain from compiled code
_ITERATION = 4e-5  # nominal seconds of an interpreted iteration on a small problem
_MARGIN = 5  # times the price of compiling must be left before the deadline


class Stepper:
    """Applies F as given; then as one matrix; then, for small LPs and QPs, in compiled code."""

    def __init__(self, run: Run, may_compile: bool) -> None:
        self.work, self.may_compile = run.work, may_compile
        self.inclusion: Inclusion = run.inclusion
        self.seconds = run.inclusion.seconds
        self._function, self._argument = extrapolate, run.inclusion
        self._fuse_at = math.inf
        if isinstance(run.inclusion, KKTInclusion):
            self._fuse_at = run.work.effort + fused.price(run.inclusion)

    def iterate(
        self, state: State, rule: Rule, metric: Step, count: int, total: Array
    ) -> tuple[State, int]:
        return self._function(self._argument, state, rule, metric, count, total)

    def tune(self) -> None:
        """Switch to a faster way, if the effort so far has matched its price."""
        inclusion, work = self.inclusion, self.work
        if work.effort >= self._fuse_at and isinstance(inclusion, KKTInclusion):
            self._fuse_at = math.inf
            self.inclusion = self._argument = fused.fuse(inclusion) or inclusion
            self.seconds = self.inclusion.seconds
        elif (
            self.may_compile
            and work.iterations >= _COMPILE_AFTER
            and work.iterations * _ITERATION >= STEP.price
            and isinstance(inclusion, fused.Fused)
        ):
            self.may_compile, left = False, work.deadline - time.monotonic()
            if left > _MARGIN * STEP.price and _is_small_and_boxed(inclusion):
                self._compile(inclusion)

    def _compile(self, inclusion: fused.Fused) -> None:
        from conicmi.methods import native

        arrays: Any = native.native(inclusion)
        self._function, self._argument = STEP.compiled, arrays
        self.seconds = 1e-6 + 1e-9 * arrays.weights.size


def _is_small_and_boxed(inclusion: fused.Fused) -> bool:
    structure = inclusion.inclusion.structure
    return structure.entries < 5000 and structure.polyhedral
