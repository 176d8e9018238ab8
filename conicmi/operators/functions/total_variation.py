"""Total variation in one dimension."""

from typing import Any

import numpy as np

from conicmi.operators.arrays import Array, Step
from conicmi.operators.base import Lift
from conicmi.operators.compiled import Compilable
from conicmi.operators.functions.denoising import denoise
from conicmi.operators.functions.kinks import Abs
from conicmi.operators.functions.lifting import Builder, minus, pick
from conicmi.operators.functions.penalty import Sublinear
from conicmi.operators.jacobians import Jacobian

_INTERPRETED, _COMPILED = 1e-6, 4e-8  # nominal seconds for one entry
_LONG = 2000  # entries from which a solve is priced as if it had earned the compiled loop
_DENOISE = Compilable(denoise)


class TotalVariation(Sublinear):
    """φ(u) = Σ|u[i+1] - u[i]|."""

    @property
    def seconds(self) -> float:
        slow = self.size < _LONG and not _DENOISE.is_built
        return 3e-5 + (_INTERPRETED if slow else _COMPILED) * self.size

    def value(self, point: Array) -> float:
        return float(self.weights @ np.abs(np.diff(self.rows(point))).sum(axis=1))

    @np.errstate(invalid="ignore")
    def prox(self, point: Array, step: Step) -> Array:
        rows, strengths = self.rows(point), self.strengths(step)
        means = rows.mean(axis=1, keepdims=True)
        centred = rows - means
        # Any strength above the largest partial sum flattens the row; a far larger one would
        # only round the data away.
        enough = 2 * np.abs(centred.cumsum(axis=1)).max(axis=1)
        limited, width = np.minimum(strengths, enough), self.width
        if _DENOISE.is_earned(_INTERPRETED * self.size):
            _DENOISE.compiled(centred.reshape(-1), limited, width, *np.empty((4, 2 * width)))
        else:
            values: Any = centred.ravel().tolist()
            denoise(values, limited.tolist(), width, *([0.0] * 2 * width for _ in range(4)))
            centred = self.rows(np.array(values))
        centred += means
        centred[strengths == 0] = rows[strengths == 0]
        return centred.ravel()

    def conjugate_prox(self, point: Array, step: Step) -> Array:
        return point - self.prox(point, 1.0)

    def jacobian(self, point: Array, step: Step) -> Jacobian:
        rows = self.rows(self.prox(point, step))
        starts = np.ones(rows.shape, dtype=bool)
        starts[:, 1:] = (rows[:, 1:] != rows[:, :-1]) | (self.weights == 0)[:, None]
        return RunMeans(starts)

    def lift(self) -> Lift:
        builder, places = Builder(self.size), np.arange(self.width - 1)
        later, earlier = (pick(builder.point, self.count, places + k) for k in (1, 0))
        builder.add(Abs(self.weights.repeat(places.size)).barrier(), minus(later, earlier))
        return builder.finish()


class RunMeans(Jacobian):
    """Replaces each run of entries by its mean. `starts` marks the first entry of every run."""

    def __init__(self, starts: Array) -> None:
        self.count, self.width = starts.shape
        self.firsts = np.flatnonzero(starts)
        self.lengths = np.diff(self.firsts, append=starts.size)

    def __matmul__(self, vector: Array) -> Array:
        return (np.add.reduceat(vector, self.firsts) / self.lengths).repeat(self.lengths)

    def diagonal(self) -> Array:
        return (1 / self.lengths).repeat(self.lengths)

    def blocks(self) -> Array:
        runs = self.firsts.repeat(self.lengths).reshape(self.count, -1, 1)
        return (runs == runs.swapaxes(1, 2)) * self.diagonal().reshape(runs.shape)
