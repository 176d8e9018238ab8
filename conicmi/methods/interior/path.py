"""Mehrotra's predictor-corrector step along the central path."""

from __future__ import annotations

from conicmi.methods.interior.iterate import Direction, Steps
from conicmi.methods.interior.newton import Newton
from conicmi.methods.interior.search import search
from conicmi.operators.arrays import Array

FRACTION, _CURVED_FRACTION = 0.99, 0.9  # of the way to the boundary, at most and at least
FINAL = 0.9999  # on polyhedra it follows the predictor's own step up to here
_CURVED_SIGMA = 0.03  # off the central path, a curved cone's point errs like √μ
SHORT = 0.1  # a step under this is tried again without the second-order term
LONG = 0.9  # and one over this needs no more correctors
LONGER = 1.01  # the least gain for which a corrector is kept
_BLUNT = 0.7  # one under this is tried again if the system can be formed more exactly
_WORTHWHILE = 1.15  # a corrector that cuts what the step leaves by less than this is the last
_SHORTEST = 1e-8
_BACKOFF = 0.85
_LEAST_DAMPING = 1e-11
_DRAG = 5.0  # times a barrier's own curvature: without it x doubles each step where F is flat
_FIRST_DRAG = 0.05  # until that is seen, since more holds x back while μ falls, and jams the path
_GROWN = 1.3  # the growth of x in one step that shows it, if μ has grown too


def wishes(steps: Steps) -> Steps:
    """The somewhat longer steps that a corrector tries to allow."""
    return min(1.0, 1.3 * steps[0] + 0.2), min(1.0, 1.3 * steps[1] + 0.2)


class Path:
    """Takes the steps. `correctors` is how many more of them a factorization is worth."""

    def __init__(self, newton: Newton, correctors: int) -> None:
        self.iterate = iterate = newton.iterate
        self.newton, self.system = newton, newton.system
        self.regularization = newton.regularization
        self.problem, self.barriers = iterate.problem, [part.barrier for part in iterate.parts]
        self.affine = self.problem.structure.affine
        self.polyhedral = all(barrier.polyhedral for barrier in self.barriers)
        self.lenient = all(barrier.lenient for barrier in self.barriers)
        self.correctors = correctors
        # The residual of each side then depends on that side alone, which may go its own length.
        self.separate = self.affine and not (self.system.linear.curvature or iterate.kappa)
        homogeneous = all(barrier.homogeneous for barrier in self.barriers)
        self.separate &= homogeneous and self.lenient
        self.constant = self.affine and homogeneous and not iterate.degree
        self.factored, self.drag = False, _FIRST_DRAG

    def advance(self) -> float:
        """Take a step and return its shorter length. Raises LinAlgError if there is none."""
        iterate, (direction, steps) = self.iterate, self._step()
        self.last = iterate.z, iterate.normal, direction
        if self.affine:
            self.newton.take(direction, steps)
        else:
            size, mu = iterate.sizes[0], iterate.mu
            search(iterate, self.newton, direction, steps[0])
            if iterate.sizes[0] > _GROWN * size and iterate.mu > mu:
                self.drag = _DRAG
        return min(steps)

    def whole(self) -> tuple[Array, Array]:
        """z and the normal, had the last step been a whole one."""
        z, normal, direction = self.last
        length = direction.length(1.0)
        return z + length * direction.dz, normal + length * direction.dnormal

    def _predict(self) -> Direction:
        """Linearize and factor, and find the direction that aims at μ = 0."""
        iterate, newton = self.iterate, self.newton
        if not (self.factored and self.constant and self.regularization.error < 1):
            if not self.affine:
                self.system.linear = self.problem.linearize(iterate.z)
                balance = iterate.sizes[1] / iterate.sizes[0]
                drag = self.drag * iterate.mu / (self.problem.work * iterate.sizes[0] ** 2)
                newton.damping = max(newton.damping, _LEAST_DAMPING * balance, drag)
            newton.linearize()
            newton.factor()
        self.factored = True
        return newton.predictor(self.constant)

    def _step(self) -> tuple[Direction, Steps]:
        """The next direction and its lengths."""
        iterate, newton, predictor = self.iterate, self.newton, self._predict()
        if self.constant:
            return predictor, (1.0, 1.0)
        for attempt in range(3):
            reached = self._longest(predictor, 1.0)
            sigma = max((1 - sum(reached) / 2) ** 3, _CURVED_SIGMA * (not self.polyhedral))
            direction = newton.corrector(sigma, predictor)
            if attempt == 2 or not self.regularization.mend():
                break
            newton.factor()
            predictor = newton.predictor(False)
        if self.polyhedral:
            fraction = min(max(FRACTION, sum(reached) / 2), FINAL)
        else:
            fraction = _CURVED_FRACTION + (FRACTION - _CURVED_FRACTION) * min(reached)
        steps = self._admissible(direction, fraction)
        if min(steps) < SHORT:
            # The second-order term is worthless where the predictor can hardly be followed.
            cautious = newton.corrector(max(sigma, 0.5), None)
            if min(longer := self._admissible(cautious, fraction)) > min(steps):
                direction, steps, sigma = cautious, longer, max(sigma, 0.5)
        if not self.polyhedral:
            direction, steps = self._repeat(direction, steps, sigma, fraction)
            if min(steps) < _BLUNT and self.system.sharpen():
                return self._step()
        elif not iterate.kappa:
            direction, steps = self._recentre(direction, steps, sigma * iterate.mu)
        return direction, (direction.length(steps[0]), direction.length(steps[1]))

    def _repeat(
        self, direction: Direction, steps: Steps, sigma: float, fraction: float
    ) -> tuple[Direction, Steps]:
        """Cancel the direction's own second-order term, which converges to the central point."""
        for _ in range(self.correctors):
            trial = self.newton.corrector(sigma, direction)
            if sum(longer := self._admissible(trial, fraction)) < sum(steps):
                break
            gained = 2 - sum(steps) > _WORTHWHILE * (2 - sum(longer))
            direction, steps = trial, longer
            if not gained:
                break
        return direction, steps

    def _recentre(
        self, direction: Direction, steps: Steps, target: float
    ) -> tuple[Direction, Steps]:
        """Gondzio's correctors: mend the products that block a somewhat longer step."""
        for _ in range(self.correctors):
            if min(steps) > LONG:
                break
            trial = self.newton.recentred(direction, wishes(steps), target)
            longer = self._longest(trial, FRACTION)
            if sum(longer) < LONGER * sum(steps):
                break
            direction, steps = trial, longer
        return direction, steps

    def _longest(self, direction: Direction, fraction: float) -> Steps:
        """This fraction of the way to the boundary, or a full step if that is shorter."""
        dtau = direction.dtau
        least = max(fraction + dtau, -direction.dkappa / (self.iterate.kappa or 1.0), 0.0)
        primal, dual = self.newton.reach(direction, least, self.separate)
        return fraction / max(primal - dtau, fraction), fraction / max(dual - dtau, fraction)

    def _admissible(self, direction: Direction, fraction: float) -> Steps:
        """The steps, shortened until they end in the neighbourhood of the central path."""
        steps, iterate = self._longest(direction, fraction), self.iterate
        while not self.lenient and steps[0] > _SHORTEST:
            length = direction.length(steps[0])
            pairs = list(zip(self.barriers, direction.moves, strict=True))
            mu = sum(barrier.gap_after(move, length) for barrier, move in pairs) / iterate.degree
            if all(each.lenient or each.centred(move, length, mu) for each, move in pairs):
                break
            steps = _BACKOFF * steps[0], _BACKOFF * steps[0]
        return steps
