"""Diagonal scaling. The data are never rescaled: scaling is a step for each entry of z."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from conicmi.inclusion.sweep import Sweep
from conicmi.inclusion.tape import Tape
from conicmi.linalg.equilibration import balance_logarithms, even_norms
from conicmi.linalg.magnitudes import is_rounding, typical
from conicmi.linalg.products import same
from conicmi.operators.arrays import Array
from conicmi.operators.functions import Bounded, Box, Composed
from conicmi.operators.sparse import squared, transposed
from conicmi.operators.stacked import Stacked

_NEGLIGIBLE = 1e-9  # of the largest cost, after equilibration
_OCTAVES = 2  # to which the sizes of costs and limits are rounded for the equilibration
_DENSE_LIMIT = 5000  # entries up to which a dense Jacobian is made sooner than a sparse one
_EXPLICIT_LIMIT = 300_000  # nonzeros up to which g is equilibrated through its explicit Jacobian


class Scaling:
    """Steps under which F has rows and columns of about unit size, and the data's own sizes.

    `columns` and `rows` are the squared factors that equilibrate the Jacobian of g. All of it
    comes from the problem's data, so it does not depend on where a solve starts.
    """

    def __init__(self, program: Tape) -> None:
        self.program = program
        x, y = program.origin, np.zeros(program.dual.size)
        at_origin = program.at(x)
        g_sizes, gradient_sizes = _telling_sizes(program, at_origin), at_origin.gradient_sizes(y)
        probe = self._probe(at_origin)
        found = _equilibrated(program, probe, gradient_sizes, g_sizes)
        self.columns, self.rows, self.coupled = (each.copy() for each in found)
        self.stiffness = _firm(_finite(probe.stiffness(y)), _finite(gradient_sizes))
        self._uncouple(_finite(gradient_sizes) + np.sqrt(self.stiffness))

        across, down = np.sqrt(self.columns), np.sqrt(self.rows)
        reach = typical(down * program.dual.pooled(g_sizes)) or self._reach_within_bounds(
            gradient_sizes
        )
        self.shifts = shifts(program.primal)
        reach = max(reach, typical((self.shifts / across)[self.coupled]))
        slopes = _slopes(program.primal, x, (reach or 1.0) * across + self.shifts)
        if (forces := _slopes(program.dual, at_origin.g, (reach or 1.0) / down)).any():
            slopes += at_origin.gradient_sizes(forces, objective=False)
        self.slopes = _finite(slopes)
        costs = _finite(gradient_sizes + slopes)
        costs[self.coupled] *= _matter((across * costs)[self.coupled])
        self.own = np.concatenate([costs, _finite(g_sizes)])
        self.weight = self._primal_weight(reach)

        self.metric = self.steps(1.0)
        self.root = np.sqrt(self.metric)
        scaled, n = self.root * self.own, x.size
        x_part, y_part = typical(scaled[:n]), typical(program.dual.pooled(scaled[n:]))
        # Scaled, a typical entry of Φ is as large as one of y, and one of g as one of x.
        self.gradient_scale, self.g_scale = x_part or y_part or 1.0, y_part or x_part or 1.0
        # The data are large when the origin is far, so this is at most one of the user's units.
        self.least_value = program.least_value or min(self.gradient_scale * self.g_scale, 1.0)
        places = (_extent(program) + self.shifts) / np.sqrt(self.metric[:n])
        self.largest = max(scaled.max(initial=0.0), places.max(initial=0.0)) or 1.0

    def steps(self, weight: float, stiffness: Array | None = None) -> Array:
        """The step of each entry, at a multiple of the primal weight that the data suggest."""
        program, weight = self.program, weight * self.weight
        stiffness = self.stiffness if stiffness is None else stiffness
        resistance = np.where(self.coupled, weight / self.columns, 0.0) + stiffness
        if (flat := resistance <= 0).any():
            slopes = self.own[: flat.size]
            usual = typical(resistance) or typical(slopes) or 1.0
            resistance[flat] = np.where(slopes > 0, np.minimum(slopes, usual), usual)[flat]
            resistance[flat] /= np.maximum(self.shifts[flat], 1.0)
        return np.concatenate([program.primal.admissible(1 / resistance), weight * self.rows])

    def lengths(self, z: Array) -> tuple[float, float]:
        """The equilibrated norms of the x that g involves and of y. Their ratio is a weight."""
        x, y = z[: self.columns.size], z[self.columns.size :]
        return math.sqrt(x @ (self.coupled * x / self.columns)), math.sqrt(y @ (y / self.rows))

    def _uncouple(self, pulls: Array) -> None:
        """Leave out of g an unknown that has only negligible entries there.

        Its huge factor is no change of units, which would have shrunk its cost and curvature too.
        """
        across = np.sqrt(self.columns)
        usual = self.coupled & (_NEGLIGIBLE * across <= across[self.coupled].min(initial=np.inf))
        if most := (across * pulls)[usual].max(initial=0.0):
            faint = self.coupled & ~usual & (_NEGLIGIBLE * across * pulls > most)
            self.columns[faint], self.coupled[faint] = typical(self.columns[usual]), False

    def _probe(self, at_origin: Sweep) -> Sweep:
        """A point near the origin where gradients and curvature do not vanish by symmetry."""
        program = self.program
        if program.affine or (program.linear_rows and program.symmetric):
            return at_origin
        y = np.ones(program.dual.size)
        stiffness = at_origin.stiffness(y)
        reach = 1 / np.sqrt(np.where(stiffness > 0, stiffness, typical(stiffness) or 1.0))
        probe = program.at(program.origin + 0.1 * reach * np.cos(np.arange(reach.size)) ** 2)
        return probe if np.isfinite(probe.gradient(y)).all() else at_origin

    def _reach_within_bounds(self, gradient_sizes: Array) -> float:
        """How large x is, equilibrated: as large as its bounds, unless curvature holds it back."""
        across, curved = np.sqrt(self.columns), self.stiffness > 0
        bounded = typical((_extent(self.program) / across)[self.coupled])
        if not curved.all():
            return bounded
        return min(bounded, typical(gradient_sizes / self.stiffness / across) or bounded)

    def _primal_weight(self, reach: float) -> float:
        """A guess of ‖y‖/‖x‖ in the equilibrated variables."""
        force = typical((np.sqrt(self.columns) * self.own[: self.coupled.size])[self.coupled])
        if force and reach:
            return force / reach
        if curvature := typical((self.columns * self.stiffness)[self.coupled]):
            return curvature
        return force or 1.0


def _matter(costs: Array) -> Array:
    """Costs are seldom huge in place of infinity, but often rounding errors in place of zero."""
    return costs > _NEGLIGIBLE * costs.max(initial=0.0)


def _firm(stiffness: Array, gradient_sizes: Array) -> Array:
    """The stiffness, with 0 where it comes from negligible entries and holds nothing back."""
    reach = np.divide(gradient_sizes**2, stiffness, out=0 * stiffness, where=stiffness > 0)
    return stiffness * (_NEGLIGIBLE**4 * reach <= reach[reach > 0].min(initial=np.inf))


def _finite(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _telling_sizes(program: Tape, at_origin: Sweep) -> Array:
    """The sizes of g at the origin, with 0 for those that say nothing of the problem's scale."""
    sizes, extent = at_origin.g_sizes(), np.maximum(_extent(program), shifts(program.primal))
    known = np.concatenate([sizes[sizes > 0], extent[extent > 0]])
    if known.size == 0 or known.max() < 1e9 * known.min():
        return sizes
    norms = np.sqrt(at_origin.row_squares(np.ones(extent.size)))
    distances = np.divide(sizes, norms, out=np.zeros(sizes.size), where=norms > 0)
    noise = is_rounding(distances, np.concatenate([distances, extent]))
    sizes[noise] = distances[noise] = 0.0
    # A limit that the origin keeps by far more than any other datum may never come into play.
    slack = np.zeros(sizes.size, dtype=bool)
    for entries, part in program.dual.parts:
        if isinstance(part, Box):
            slack[entries] = (part.lower < at_origin.g[entries]) & (
                at_origin.g[entries] < part.upper
            )
    near = distances[slack & (distances > 0)].min(initial=np.inf)
    sizes[slack & (distances > 1e9 * (typical(distances[~slack]) or near))] = 0.0
    return sizes


def shifts(function: Stacked) -> Array:
    """How far from zero each entry's prox is centred, as that of |x - a| is by a."""
    distances = np.zeros(function.size)
    for entries, part in function.parts:
        inner = part.function if isinstance(part, Bounded) else part
        if isinstance(inner, Composed):
            distances[entries] = np.abs(inner.offset / inner.scale)
    return distances


def _extent(program: Tape) -> Array:
    """How far from zero the bounds place each entry of x."""
    extent = np.abs(program.origin)
    for entries, function in program.primal.parts:
        if isinstance(function, Box):
            extent[entries] = np.abs(_finite(function.lower)) + np.abs(_finite(function.upper))
    return extent


def _slopes(function: Stacked, point: Array, reach: Array) -> Array:
    """The size of each penalty's subgradient, at about `reach` from a point."""
    slopes = np.zeros(function.size)
    for entries, part in function.parts:
        if not part.is_indicator:
            distance = reach[entries] * (1.25 + 0.25 * np.cos(np.arange(part.size)))
            near = point[entries] + distance
            if domain := part.domain():
                near = domain.prox(near, 1.0) + 0.0
            # A step so short that the prox moves the point by a subgradient.
            step = 1e-6 * float(distance.mean()) ** 2 / (abs(part.value(near)) / part.size or 1.0)
            if 0 < step < np.inf:
                slopes[entries] = np.abs(near - part.prox(near, step)) / step
    return _finite(slopes)


@np.errstate(divide="ignore")
def _equilibrated(program: Tape, probe: Sweep, *sizes: Array) -> tuple[Array, Array, Array]:
    """Only the sizes' orders of magnitude count, so a small change of them saves the work."""
    rough = [np.exp2(_OCTAVES * np.rint(np.log2(each) / _OCTAVES)) for each in sizes]
    before, found = program.lasting.get("equilibrium", ([], None))
    if found is None or not (program.linear_rows and same(before, rough)):
        found = _equilibrate(program, probe, *rough)
        program.lasting["equilibrium"] = rough, found
    return found


def _equilibrate(
    program: Tape, probe: Sweep, gradient_sizes: Array, g_sizes: Array
) -> tuple[Array, Array, Array]:
    """Squared column and row factors for the Jacobian of g, and the columns that g involves."""
    n, m = program.primal.size, program.dual.size
    columns, rows = np.ones(n), np.ones(m)
    if m == 0:
        return columns, rows, np.zeros(n, dtype=bool)
    across, down, passes = probe.row_squares, probe.column_squares, 12
    # On a full matrix the passes alone soon forget the units.
    full = program.entries > max(0.5 * n * m, 30_000)
    if program.entries <= _EXPLICIT_LIMIT and not full:
        if (m + program.cost.size) * n <= _DENSE_LIMIT and program.linear_rows:
            jacobian: Any = program.rows.times(probe.dense_chain())
        else:
            jacobian = probe.linearize(rows).jacobian.tocsr()
        columns, rows = balance_logarithms(jacobian, gradient_sizes, g_sizes)
        rows = program.dual.admissible(rows)
        squares = squared(jacobian)
        across, down, passes = squares.__matmul__, transposed(squares).__matmul__, 8
    columns, rows, coupled = even_norms(
        lambda weights: program.dual.pooled(across(weights)), down, (columns, rows), passes
    )
    return columns, program.dual.admissible(rows), coupled
