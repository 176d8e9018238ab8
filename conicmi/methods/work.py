"""The count of work spent on a solve."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from conicmi.inclusion.base import Inclusion, Point


class EngineStats(NamedTuple):
    """One turn of one engine: its iterations, and its seconds with the checks of its points."""

    name: str
    steps: int
    time: float


@dataclass
class Work:
    """What a solve has spent, and its limits.

    `effort` is in nominal seconds from a cost model. Every choice of a method rests on it and
    never on the clock, so a solve is reproducible.
    """

    max_iters: float = math.inf
    deadline: float = math.inf
    iterations: int = 0
    evaluations: int = 0
    newton_steps: int = 0
    effort: float = 0.0
    error: float = math.inf  # the judge's verdict on the last point; 1 is the tolerance
    imbalance: float = 1.0  # that point's error in the rows, over its error in stationarity
    best: Point | None = None
    least: float = math.inf  # the least error so far
    afresh: bool = False  # whether an engine has set the start aside, and begun from the data
    engine: str = ""  # the one at work
    _turns: list[tuple[str, int, float]] = field(default_factory=list)

    def hand_to(self, engine: str) -> None:
        """Count what follows as this engine's."""
        if engine != self.engine:
            self.engine = engine
            self._turns.append((engine, self.iterations, time.monotonic()))

    def engines(self) -> tuple[EngineStats, ...]:
        """The engines that have taken steps, in order. Set-up counts toward the one it served."""
        turns: list[EngineStats] = []
        marks, idle = [*self._turns, ("", self.iterations, time.monotonic())], 0.0
        for (name, first, began), (_, last, ended) in pairwise(marks):
            steps, seconds = last - first, ended - began + idle
            idle = 0.0 if steps else seconds
            if steps and turns and turns[-1].name == name:
                _, earlier, before = turns.pop()
                steps, seconds = steps + earlier, seconds + before
            turns += [EngineStats(name, steps, seconds)] * bool(steps)
        return tuple(turns)

    def spend(self, inclusion: Inclusion, evaluations: int, iterations: int = 0) -> None:
        self.evaluations += evaluations
        self.iterations += iterations
        self.effort += evaluations * inclusion.seconds

    def count_product(self, seconds: float) -> None:
        """A product with F's derivative counts as an evaluation."""
        self.evaluations += 1
        self.effort += seconds

    def count_newton_step(self, seconds: float) -> None:
        self.iterations += 1
        self.newton_steps += 1
        self.effort += seconds

    def forget(self) -> None:
        """Drop the errors so far, which no longer compare with those to come."""
        self.error, self.least, self.best = math.inf, math.inf, None

    def exhausted(self) -> bool:
        return self.iterations >= self.max_iters or time.monotonic() >= self.deadline
