"""The logarithms of the gamma function and of the normal distribution function, exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

import numpy as np

from conicmi.atoms.bases import Elementwise
from conicmi.atoms.kernels import ScalarKernel, numpy_for
from conicmi.expressions import Constraint, Expression
from conicmi.expressions.facts import CONCAVE, INCREASING, NONPOS
from conicmi.operators.arrays import Array
from conicmi.operators.smooth import Smooth


def _special() -> Any:
    return import_module("scipy.special")


@dataclass(frozen=True)
class LogGammaKernel(ScalarKernel):
    """log Γ(u) for u > 0."""

    name = "loggamma"

    def value(self, point: Any) -> Any:
        xp = numpy_for(point)
        special = _special() if xp is np else import_module("autograd.scipy.special")
        return xp.where(point <= 0, np.inf, special.gammaln(point))

    def first(self, point: Array) -> Array:
        return np.where(point > 0, _special().digamma(point), np.nan)

    def second(self, point: Array) -> Array:
        return _special().zeta(2, np.where(point > 0, point, np.nan))

    def interior(self) -> Array:
        return np.array([1.5])


class LogGamma(Elementwise):
    """log Γ(x)."""

    symbol = "loggamma"
    defined_on, nonnegative = "x > 0", (0,)

    def numeric(self, *values: Any) -> Any:
        return LogGammaKernel().value(values[0])

    def smooth(self) -> Smooth:
        return LogGammaKernel()

    def implied(self) -> Sequence[Constraint]:
        x = self.args[0]
        return [x >= 0] if x.is_concave() and not x.is_nonneg() else []


@dataclass(frozen=True)
class LogNormCdfKernel(ScalarKernel):
    """log Φ(u)."""

    name = "log_normcdf"

    def value(self, point: Any) -> Any:
        if numpy_for(point) is np:
            return _special().log_ndtr(point)
        return import_module("autograd.scipy.stats").norm.logcdf(point)

    def first(self, point: Array) -> Array:
        return np.sqrt(2 / np.pi) / _special().erfcx(-point / np.sqrt(2))

    def second(self, point: Array) -> Array:
        slope, far = self.first(point), np.minimum(point, -1e3)
        # Far to the left the sum cancels, and the asymptotic series is the more accurate.
        return np.where(point < -1e3, far**-2.0 - 1, -slope * (point + slope))

    def recession(self, direction: Array) -> tuple[Array, Array]:
        return np.maximum(direction, 0.0), np.zeros(direction.size)


class LogNormCdf(Elementwise):
    """log Φ(x)."""

    symbol = "log_normcdf"
    bend, result_sign, slope = CONCAVE, NONPOS, INCREASING

    def numeric(self, *values: Any) -> Any:
        return LogNormCdfKernel().value(values[0])

    def smooth(self) -> Smooth:
        return LogNormCdfKernel()


def loggamma(x: Any) -> Expression:
    """The logarithm of the gamma function at each entry, exactly."""
    return LogGamma(x)


def log_normcdf(x: Any) -> Expression:
    """The logarithm of the standard normal distribution function at each entry, exactly."""
    return LogNormCdf(x)
