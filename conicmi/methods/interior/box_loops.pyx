"""`Path` in loops, where F is affine and every barrier is a box's.

That covers linear and quadratic programs, hinges, absolute values and complementarity problems.
Each method does the work of its namesake in `Path`, `Newton` or `Intervals`, except for the steps
onto a face, which `boxes.py` directs.
"""

from libc.math cimport NAN, fabs, isfinite

from copy import copy

import numpy as np
from numpy import empty, zeros
from scipy.sparse import issparse

from conicmi.linalg.curvature import explicit
from conicmi.methods.interior import path
from conicmi.operators.barriers.pairs import SPREAD
from conicmi.operators.jacobians import Repeated

cdef double STALE = 1e-6  # F is followed by its slope, and evaluated anew when μ has fallen so far
cdef double SHARP = 1e10  # on a face each pair is this much stiffer or softer; more drowns in rounding
cdef double OVERSHOT = 1.0001  # times its size: a fall that leaves a slack or a multiplier negative


cdef class _Rows:
    """A CSR matrix."""

    cdef const int[::1] starts, columns
    cdef const double[::1] values

    def __init__(self, matrix):
        self.starts = np.ascontiguousarray(matrix.indptr, np.intc)
        self.columns = np.ascontiguousarray(matrix.indices, np.intc)
        self.values = np.ascontiguousarray(matrix.data, float)

    cdef void push(self, const double* vector, double sign, double* result) noexcept:
        cdef Py_ssize_t row, k
        cdef double total
        for row in range(self.starts.shape[0] - 1):
            total = 0.0
            for k in range(self.starts[row], self.starts[row + 1]):
                total += self.values[k] * vector[self.columns[k]]
            result[row] = sign * total

    def __matmul__(self, const double[::1] vector):
        cdef double[::1] image = (result := empty(self.starts.shape[0] - 1))
        self.push(&vector[0], 1.0, &image[0])
        return result

    cdef void pull(self, const double* vector, double* total) noexcept:
        cdef Py_ssize_t row, k
        cdef double weight
        for row in range(self.starts.shape[0] - 1):
            weight = vector[row]
            for k in range(self.starts[row], self.starts[row + 1]):
                total[self.columns[k]] += self.values[k] * weight


cdef class _Slope:
    """Products with F'. Dense panels are left to the system, which has BLAS for them."""

    cdef object system, terms
    cdef _Rows jacobian, adjoint
    cdef Py_ssize_t n

    def __init__(self, system):
        linear, self.system, self.n = system.linear, system, system.n
        sides = [side for term in linear.curvature for side in (term.left, term.right)]
        if not any(matrix.panels for matrix in [linear.jacobian, linear.adjoint, *sides]):
            self.jacobian = _Rows(linear.jacobian.sparse)
            self.adjoint = _Rows(linear.adjoint.sparse)
            self.terms = [
                (_Rows(t.left.sparse), _listed(t.middle), _Rows(t.right.sparse))
                for t in linear.curvature
            ]

    cdef double[::1] times(self, double[::1] dz):
        if self.terms is None:
            return self.system.slope(np.asarray(dz))
        cdef double[::1] result = zeros(dz.shape[0]), inner
        cdef const double[::1] bent
        cdef _Rows left, right
        self.jacobian.push(&dz[0], -1.0, &result[0] + self.n)
        self.adjoint.pull(&dz[0] + self.n, &result[0])
        for left, middle, right in self.terms:
            inner = room = empty(right.starts.shape[0] - 1)
            right.push(&dz[0], 1.0, &inner[0])
            bent = np.ascontiguousarray(middle @ room)
            left.pull(&bent[0], &result[0])
        return result


def _listed(middle):
    """A sparse block as `_Rows`, and any other as it is."""
    sparse = isinstance(middle, Repeated) and issparse(middle.matrix)
    return _Rows(explicit(middle).sparse) if sparse else middle


cdef class _Direction:
    """An aim and what meets it. `solution` holds dz and then D dz."""

    cdef double[::1] aim, ds, dt, solution, dnormal
    cdef double[2] steps

    def __init__(self, count, size):
        self.aim, self.ds, self.dt = empty(count), empty(count), empty(count)
        self.solution, self.dnormal = empty(2 * size), empty(size)


cdef class BoxPath:
    """Keeps the pairs of all barriers in one list, and leaves the barriers themselves behind."""

    cdef object iterate, regularization, kkt
    cdef _Slope slope
    cdef _Direction best, other
    cdef Py_ssize_t n, size, correctors
    cdef readonly Py_ssize_t count
    cdef bint separate
    cdef double work, base_mu
    # For each pair; `side` is the one whose step length its slack takes.
    cdef const Py_ssize_t[::1] index
    cdef unsigned char[::1] side, binds
    cdef double[::1] weight, s, t, ratio
    # For each entry of z.
    cdef const unsigned char[::1] turned
    cdef const double[::1] floor, units, anchor, forces, firmness, z, normal, base, base_F
    cdef double[::1] residual, stiffness, shifts, scales, rhs, target
    cdef const Py_ssize_t[::1] fixed

    def __init__(self, given, ends):
        """Take over from a `Path` that has not moved yet, given the `Ends` of its barriers."""
        iterate, system = given.iterate, given.system
        self.iterate, self.regularization, self.kkt = iterate, given.regularization, system.kkt
        self.correctors, self.separate = given.correctors, given.separate
        self.slope = _Slope(system)
        places, floor, pairs = np.arange(system.size), zeros(system.size), []
        turned = zeros(system.size, dtype=np.uint8)
        for (entries, _, _), own in zip(iterate.parts, ends):
            floor[entries], turned[entries] = own.floor, own.turned
            pairs.append((places[entries][own.entries], own.weights, own.slacks, own.multipliers))
        index, self.weight, self.s, self.t = map(np.concatenate, zip(*pairs))
        self.n, self.size, self.count = system.n, system.size, index.size
        self.index, self.floor, self.turned = index, floor, turned
        self.side = turned[index] ^ (index >= system.n)
        self.units, self.work = iterate.problem.units, iterate.problem.work
        self.anchor, self.forces = iterate.anchor, iterate.forces
        self.firmness, self.fixed = system.firmness, system.fixed
        self.z, self.normal, self.residual = iterate.z, iterate.normal, iterate.residual.copy()
        self.base, self.base_F, self.base_mu = self.z, iterate.F, iterate.mu
        self.ratio, self.binds = empty(self.count), empty(self.count, dtype=np.uint8)
        self.stiffness, self.shifts, self.scales, self.rhs = empty((4, self.size))
        self.target = empty(self.size)
        self.best, self.other = _Direction(self.count, self.size), _Direction(self.count, self.size)

    def advance(self):
        cdef double mu = self.iterate.mu, reached, sigma, fraction
        cdef Py_ssize_t k
        for k in range(self.count):
            self.ratio[k] = self.t[k] / self.s[k]
        self.stiffen()
        for attempt in range(3):
            self.regularization.factor(self.iterate, self.factor)
            self.weigh(False)
            self.aim(self.other, 0.0, None)
            self.follow(self.other, 1.0, False)
            reached = _total(self.other) / 2
            sigma, fraction = (1 - reached) ** 3, min(max(path.FRACTION, reached), path.FINAL)
            self.aim(self.best, sigma * mu, self.other)
            self.follow(self.best, fraction, True)
            if attempt == 2 or not self.regularization.mend():
                break
        if _least(self.best) < path.SHORT:
            self.aim(self.other, max(sigma, 0.5) * mu, None)
            self.follow(self.other, fraction, True)
            if _least(self.other) > _least(self.best):
                self.best, self.other, sigma = self.other, self.best, max(sigma, 0.5)
        for _ in range(self.correctors):
            if _least(self.best) > path.LONG:
                break
            self.recentre(sigma * mu)
            self.follow(self.other, path.FRACTION, True)
            if _total(self.other) < path.LONGER * _total(self.best):
                break
            self.best, self.other = self.other, self.best
        self.take(self.best)
        return _least(self.best)

    def whole(self):
        return self.moved(self.best, 1 - self.best.steps[0], 1 - self.best.steps[1])

    def choose_face(self):
        """Expect of each pair that the one vanishes which the last step has shrunk more."""
        cdef Py_ssize_t k
        cdef _Direction last = self.best
        for k in range(self.count):
            self.binds[k] = last.ds[k] * self.t[k] < last.dt[k] * self.s[k]

    def try_face(self):
        """Solve with those at zero, and count the others that turn negative. They change sides."""
        cdef Py_ssize_t k, wrong = 0
        cdef _Direction own = self.other
        for k in range(self.count):
            self.ratio[k] = self.t[k] / self.s[k] * (SHARP if self.binds[k] else 1 / SHARP)
            own.aim[k] = -self.t[k] * (SHARP if self.binds[k] else 1.0)
        self.stiffen()
        usual, self.regularization = self.regularization, copy(self.regularization)
        try:
            self.regularization.factor(self.iterate, self.factor)
            self.weigh(True)
            self.offset(own)
            self.jump(own)
            exact = self.regularization.error <= 1
        finally:
            self.regularization = usual
        self.reach(own, 1.0)
        for k in range(self.count):
            if (own.dt[k] / self.t[k] if self.binds[k] else own.ds[k] / self.s[k]) < -OVERSHOT:
                self.binds[k], wrong = not self.binds[k], wrong + 1
        return wrong, exact

    def on_face(self):
        return self.moved(self.other, 1.0, 1.0)

    cdef moved(self, _Direction own, double primal, double dual):
        cdef Py_ssize_t i
        cdef double[::1] z, normal
        z, normal = arrays = empty(self.size), empty(self.size)
        for i in range(self.size):
            z[i] = self.z[i] + (primal if i < self.n else dual) * own.solution[i]
            normal[i] = self.normal[i] + (dual if i < self.n else primal) * own.dnormal[i]
        return arrays

    cdef void stiffen(self) noexcept:
        cdef Py_ssize_t i, k
        self.stiffness[:] = self.floor
        for k in range(self.count):
            self.stiffness[self.index[k]] += self.weight[k] * self.weight[k] * self.ratio[k]
        for i in range(self.size):
            if self.turned[i]:
                self.stiffness[i] = 1 / self.stiffness[i]

    def factor(self, double primal, double dual):
        cdef Py_ssize_t i
        for i in range(self.size):
            self.shifts[i] = (primal if i < self.n else dual) * self.firmness[i]
            self.target[i] = self.stiffness[i] + self.shifts[i]
        self.kkt.refactor(self.target.base)

    cdef weigh(self, bint last):
        """Set the factors that turn a residual into tolerances."""
        cdef Py_ssize_t i
        violation, stationarity = self.regularization.begin(self.iterate, last)
        cdef double top = 1 / (self.work * stationarity), bottom = 1 / (self.work * violation)
        for i in range(self.size):
            self.scales[i] = self.units[i] * (top if i < self.n else bottom)

    cdef void aim(self, _Direction own, double target, _Direction predicted) noexcept:
        cdef Py_ssize_t k
        cdef double wanted = target
        for k in range(self.count):
            if predicted is not None:
                wanted = target - predicted.ds[k] * predicted.dt[k]
            own.aim[k] = (wanted / self.s[k] if wanted else 0.0) - self.t[k]

    cdef recentre(self, double target):
        """Give the other direction the aim of the best, mended."""
        cdef Py_ssize_t k
        cdef _Direction best = self.best
        cdef double[2] steps = path.wishes(best.steps)
        cdef double product, low = target / SPREAD, high = target * SPREAD
        for k in range(self.count):
            product = self.s[k] + steps[self.side[k]] * best.ds[k]
            product *= self.t[k] + steps[1 - self.side[k]] * best.dt[k]
            product = max(min(max(product, low), high) - product, -high)
            self.other.aim[k] = best.aim[k] + product / self.s[k]

    cdef follow(self, _Direction own, double fraction, bint refine):
        """Find the direction that meets an aim, and that fraction of its longest steps."""
        self.offset(own)
        self.direct(own, refine)
        self.reach(own, fraction)

    cdef void offset(self, _Direction own) noexcept:
        """Set the change of the normal that meets the aim if z stays, and the right side."""
        cdef Py_ssize_t i, k
        cdef double[::1] dnormal = own.dnormal
        dnormal[:] = 0.0
        for k in range(self.count):
            dnormal[self.index[k]] += self.weight[k] * own.aim[k]
        for i in range(self.size):
            if self.turned[i]:
                dnormal[i] *= -self.stiffness[i]
            self.rhs[i] = -self.residual[i] - dnormal[i]

    cdef jump(self, _Direction own):
        """As `direct`, but stiff entries first move by themselves, or their offsets would cancel."""
        cdef Py_ssize_t i
        cdef double[::1] first = zeros(self.size)
        for i in range(self.size):
            if self.stiffness[i] > self.firmness[i]:
                first[i], own.dnormal[i] = -own.dnormal[i] / self.stiffness[i], 0.0
                self.rhs[i] = -self.residual[i]
        _add(self.rhs, -1.0, self.slope.times(first))
        self.direct(own, True)
        _add(own.solution[: self.size], 1.0, first)

    cdef direct(self, _Direction own, bint refine):
        """Add the solution for the right side to the offset."""
        cdef Py_ssize_t i, size = self.size
        cdef double[::1] solution = own.solution, dnormal = own.dnormal
        cdef double finite = 0.0
        self.solve(self.rhs, solution)
        if refine and not self.regularization.clean:
            self.refine(self.rhs, solution)
        for i in range(size):
            dnormal[i] += solution[size + i]
            finite += solution[i] * dnormal[i]
        if not isfinite(finite):
            raise np.linalg.LinAlgError("the direction is not finite")

    cdef void reach(self, _Direction own, double fraction) noexcept:
        """Set the moves of the pairs, and that fraction of the longest steps."""
        cdef Py_ssize_t i, k
        cdef double[::1] solution = own.solution, dnormal = own.dnormal
        cdef double[2] most = [fraction, fraction]
        cdef double ds, dt
        for k in range(self.count):
            i = self.index[k]
            own.ds[k] = ds = -self.weight[k] * (dnormal[i] if self.turned[i] else solution[i])
            own.dt[k] = dt = own.aim[k] - self.ratio[k] * ds
            if -ds > most[self.side[k]] * self.s[k]:
                most[self.side[k]] = -ds / self.s[k]
            if -dt > most[1 - self.side[k]] * self.t[k]:
                most[1 - self.side[k]] = -dt / self.t[k]
        if not self.separate:
            most[0] = most[1] = max(most[0], most[1])
        own.steps[0], own.steps[1] = fraction / most[0], fraction / most[1]

    cdef solve(self, double[::1] rhs, double[::1] solution):
        """Write dz and then D dz."""
        cdef Py_ssize_t i, k, size = self.size
        cdef double[::1] dz, image
        for i in range(size):
            self.target[i] = rhs[i] if i < self.n else -rhs[i]
        dz = self.kkt.inverse(self.target.base)
        for i in range(size):
            solution[i], solution[size + i] = dz[i], self.stiffness[i] * dz[i]
        if self.fixed.shape[0]:
            image = self.slope.times(dz)
            for k in range(self.fixed.shape[0]):
                i = self.fixed[k]
                solution[size + i] = rhs[i] - image[i]

    cdef double[::1] image(self, double[::1] solution):
        """The left side for a solution, in tolerances."""
        cdef Py_ssize_t i
        cdef double[::1] image = self.slope.times(solution[: self.size])
        for i in range(self.size):
            image[i] = (image[i] + solution[self.size + i]) * self.scales[i]
        return image

    cdef refine(self, double[::1] rhs, double[::1] solution):
        cdef Py_ssize_t i, n = self.n, size = self.size
        cdef double[::1] residual = self.image(solution), room = rhs
        cdef double[::1] change, image, earlier, earlier_image
        cdef double length, along
        for i in range(size):
            room[i] *= self.scales[i]
            residual[i] = room[i] - residual[i]
        regularization, error = self.regularization, _largest(residual, 0, size)
        regularization.check(error, _largest(room, 0, size))
        if error <= 1:
            return
        for i in range(size):
            room[i] = self.shifts[i] * solution[i] * self.scales[i]
        biases = _largest(room, 0, n), _largest(room, n, size)
        _add(room, -1.0, residual)
        noise, basis = _largest(room, 0, size), []
        while regularization.refines:
            for i in range(size):
                room[i] = residual[i] / self.scales[i]
            change = empty(2 * size)
            self.solve(room, change)
            image = self.image(change)
            for earlier, earlier_image, length in basis:
                along = _inner(image, earlier_image) / length
                _add(change, -along, earlier)
                _add(image, -along, earlier_image)
            if not (length := _inner(image, image)) > 0:
                break
            basis.append((change, image, length))
            along = _inner(residual, image) / length
            _add(solution, along, change)
            _add(residual, -along, image)
            regularization.refined(_largest(residual, 0, size))
        for i in range(size):
            room[i] = solution[i] / self.units[i]
        regularization.adapt(biases, noise, (_largest(room, 0, n), _largest(room, n, size)))

    cdef take(self, _Direction own):
        cdef Py_ssize_t i, k, n = self.n, size = self.size
        cdef double[::1] z, normal, room = self.rhs, change
        cdef double gap = 0.0, stake = 0.0
        iterate = self.iterate
        z, normal = iterate.z, iterate.normal = self.moved(own, own.steps[0], own.steps[1])
        for k in range(self.count):
            self.s[k] += own.steps[self.side[k]] * own.ds[k]
            self.t[k] += own.steps[1 - self.side[k]] * own.dt[k]
            gap += self.s[k] * self.t[k]
        self.z, self.normal, iterate.gap, iterate.mu = z, normal, gap, gap / self.count
        if iterate.mu < STALE * self.base_mu:
            self.base, self.base_F, self.base_mu = z, iterate.problem.F(iterate.z), iterate.mu
        for i in range(size):
            room[i] = z[i] - self.base[i]
        change = self.slope.times(room)
        for i in range(size):
            self.residual[i] = self.base_F[i] + change[i] + normal[i]
            change[i] = self.residual[i] * self.units[i]
            room[i] = (z[i] - self.anchor[i]) / self.units[i]
            stake += self.forces[i] * fabs(z[i] - self.anchor[i])
        iterate.stake = stake
        iterate.sizes = 1 + _largest(room, 0, n), 1 + _largest(room, n, size)
        iterate.misses = _largest(change, n, size) / self.work, _largest(change, 0, n) / self.work


cdef inline double _least(_Direction own) noexcept:
    return min(own.steps[0], own.steps[1])


cdef inline double _total(_Direction own) noexcept:
    return own.steps[0] + own.steps[1]


cdef double _largest(double[::1] vector, Py_ssize_t first, Py_ssize_t stop) noexcept:
    """The largest magnitude; NaN if there is one."""
    cdef Py_ssize_t i
    cdef double most = 0.0
    for i in range(first, stop):
        if not fabs(vector[i]) <= most:
            if vector[i] != vector[i]:
                return NAN
            most = fabs(vector[i])
    return most


cdef double _inner(double[::1] first, double[::1] second) noexcept:
    cdef Py_ssize_t i
    cdef double total = 0.0
    for i in range(first.shape[0]):
        total += first[i] * second[i]
    return total


cdef void _add(double[::1] total, double factor, double[::1] vector) noexcept:
    cdef Py_ssize_t i
    for i in range(total.shape[0]):
        total[i] += factor * vector[i]
