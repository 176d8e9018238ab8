"""The linear system of an interior step, F' + D, as a KKTSystem without most curved cones."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.base import Inverse
from conicmi.inclusion.structure import Linearization
from conicmi.linalg import BlockDiagonal, Cost, KKTSystem, curvature_product
from conicmi.methods.base import MEMORY_LIMIT
from conicmi.methods.interior.elimination import Elimination, Narrow
from conicmi.methods.interior.schur import Schur, cliques
from conicmi.methods.interior.smoothed import Part, Smoothed, shifted
from conicmi.operators.arrays import Array, Sparse, inner
from conicmi.operators.barriers.pairs import RIGID
from conicmi.operators.barriers.semidefinite import Sandwich
from conicmi.operators.jacobians import Blocks, Diagonal, Eigen, Jacobian
from conicmi.operators.stacked import as_entries

_SMALL_WIDTH = 66  # the widest PSD block whose eigenvectors are formed
_ROTATED_ENTRIES = 2e4  # and the most entries that they may spread the rows of one block over
_FORMED_WIDTH = 5000  # the widest that is formed at all
_CAREFUL_ENTRIES = 5e6  # the most that rotating all PSD blocks may make, where accuracy demands it
_MANY_FIXED = 0.1  # of the unknowns: leaving them out saves more fill than their normals cost


class System:
    """Solves (F' + D) dz = rhs, where D is the stiffness of the barriers."""

    def __init__(self, problem: Smoothed, linear: Linearization, kkt: KKTSystem) -> None:
        self.problem, self.linear, self.kkt = problem, linear, kkt
        self.n, self.size = problem.n, problem.units.size
        self.firmness = problem.work / problem.units**2  # of a proximal term of size 1
        self.eliminated: dict[int, Elimination] = {}
        self.options: dict[str, Any] = {}
        self._planned: object = None
        self._squares = problem.structure.squares
        self._careful = False  # whether all cones stay in the system, for a stable factor
        self._refused = False  # whether that has proved too dear

    def _plan(self, stiffnesses: list[Jacobian]) -> None:
        """Choose what to leave out: fixed entries, cones of rows, and variables with few rows."""
        linear, n, kept = self.linear, self.n, np.ones(self.size, dtype=bool)
        self._planned, self.eliminated = linear.jacobian, {}
        self._rotated = set[int]()
        parts = list(enumerate(zip(self.problem.parts, stiffnesses, strict=True)))
        fixed = np.zeros(n, dtype=bool)
        for _, (part, stiffness) in parts:
            if isinstance(stiffness, Diagonal) and not part.dual:
                fixed[part.entries] = stiffness.entries >= RIGID
        self.fixed = np.flatnonzero(fixed & (np.count_nonzero(fixed) > _MANY_FIXED * n))
        kept[self.fixed] = False
        bound = np.zeros(n, dtype=bool)  # entries of x that something else than rows involves
        for term in linear.curvature if any(isinstance(s, Sandwich) for s in stiffnesses) else ():
            for side in (term.left, term.right):
                bound |= side.largest()[1] > 0
        for index, (part, stiffness) in sorted(parts, key=lambda each: not each[1][0].dual):
            if isinstance(stiffness, Sandwich):
                self._plan_matrices(index, part, stiffness, bound)
        free = kept[:n].copy()
        for index, (part, stiffness) in parts:
            if isinstance(stiffness, Eigen) and part.dual and self._is_hasty():
                coupling = self._coupling(part)
                # The eliminated matrix variables must meet the rest through rows that stay.
                if not any(gone.others.start for gone in self.eliminated.values()) and (
                    narrow := Narrow.of(part.entries, coupling, stiffness.width, free)
                ):
                    self.eliminated[index] = narrow
        for gone in self.eliminated.values():
            kept[gone.entries] = False
        self.options = {} if kept[:n].all() else {"columns": kept[:n]}
        self.rows, self.places = as_entries(np.flatnonzero(kept[n:])), kept[n:].cumsum() - 1
        self.jacobian = linear.jacobian if kept[n:].all() else linear.jacobian.select(self.rows)

    def _is_hasty(self) -> bool:
        """Whether to eliminate small cones. With rows that change, each step would plan anew."""
        return self.problem.structure.linear_rows and not self._careful

    def _plan_matrices(self, index: int, part: Part, stiffness: Sandwich, bound: Array) -> None:
        """Rotate, eliminate or form semidefinite cones, and note the unknowns that this ties."""
        count, width, coupling = stiffness.count, stiffness.width, self._coupling(part)
        small = width <= _SMALL_WIDTH and width * coupling.nnz <= _ROTATED_ENTRIES * count
        if small or self._careful:
            self._rotated.add(index)
            batched = part.dual and self._is_hasty() and coupling.shape[1] <= coupling.shape[0]
            if not (batched and len(cliques(coupling, count)) == 1):
                return
        others = np.flatnonzero(np.bincount(coupling.indices))
        if part.dual:
            bound[others] = True
            self.eliminated[index] = Schur(part.entries, coupling, 0, stiffness, self._squares)
        elif not bound[part.entries].any() and others.size <= count * width:
            self.eliminated[index] = Schur(part.entries, coupling, self.n, stiffness)
        elif width > _FORMED_WIDTH:
            raise MemoryError

    def sharpen(self) -> bool:
        """Give up Kronecker products from now on, if they may have lost too many digits."""
        if not any(isinstance(each, Schur) and each.cancels() for each in self.eliminated.values()):
            return False
        self._squares, self._planned = (), None
        return True

    def pivot(self) -> bool:
        """Change to a stable factor, with every cone in it. False if that is too dear."""
        blocks = [block for block in self.stiffnesses if isinstance(block, Sandwich)]
        if self._careful or self._refused or not (self.eliminated or blocks):
            return self.kkt.pivot()
        if sum(b.count * b.width * (b.width + self.n) for b in blocks) > _CAREFUL_ENTRIES:
            return False
        self._replan(careful=True)
        if not self.kkt.pivot():
            self._refused = True
            self._replan(careful=False)
        return True

    def _replan(self, careful: bool) -> None:
        self._careful, self._planned = careful, None
        self.assemble(self._damping)
        self.kkt.cost(*self._arguments, **self.options)

    def _coupling(self, part: Part) -> Sparse:
        """The rows of F' for a part, in the columns of the other side."""
        if part.dual:
            return -self.linear.jacobian.select(shifted(part.entries, -self.n)).tocsr()
        return sp.csr_array(self.linear.jacobian.select(None, part.entries).tocsr().T)

    def _blocks(self, damping: float, priced: bool = False) -> tuple[Any, ...]:
        """The arguments of the KKTSystem. To be priced, the costly blocks are left blank."""
        n, parts = self.n, self.problem.parts
        self.stiffnesses = [part.barrier.stiffness() for part in parts]
        if self._planned is not self.linear.jacobian:
            self._plan(self.stiffnesses)
        self.diagonal, self.wide = np.zeros(self.size), []
        self._asked = [bool(self.fixed.size), False]  # whether D dz on a side needs F' dz
        sides: tuple[list[Any], list[Any]] = [], []
        for index, ((entries, _, dual), block) in enumerate(
            zip(parts, self.stiffnesses, strict=True)
        ):
            if isinstance(block, Diagonal):
                self.diagonal[entries] = block.entries
            elif index in self.eliminated:
                for others, added in self.eliminated[index].complements(block, priced):
                    sides[not dual].append((others if dual else self.places[others], added))
            else:
                given = block
                if isinstance(block, Sandwich):
                    block = block.eigen() if index in self._rotated else _formed(block, priced)
                self.wide.append((entries, block if self._careful else given))
                self._asked[dual] |= self._careful or not isinstance(given, Sandwich)
                sides[dual].append((self.places[shifted(entries, -n)] if dual else entries, block))
        self.damping = damping * self.firmness[:n] if damping else None
        primal = self.diagonal[:n] if self.damping is None else self.diagonal[:n] + self.damping
        Dy = BlockDiagonal(self.diagonal[n:][self.rows], sides[1])
        return self.linear.curvature, self.jacobian, BlockDiagonal(primal, sides[0]), Dy

    def cost(self) -> Cost | None:
        """What a factorization and a solve will take; None if they would not fit."""
        try:
            cost = self.kkt.cost(*self._blocks(0.0, priced=True), **self.options)
        except MemoryError:
            return None
        seconds = sum(block.seconds for block in self.eliminated.values())
        self.bytes = cost.bytes
        return cost.plus(Cost(seconds, 0.0)) if cost.bytes <= MEMORY_LIMIT else None

    def assemble(self, damping: float) -> None:
        """Read the barriers' stiffness, and add a proximal term of this size on x."""
        self._damping, self._arguments = damping, self._blocks(damping)

    def factor(self, primal: float, dual: float) -> None:
        """Factor with proximal terms of these sizes, which `product` leaves out."""
        shifts = self.firmness * dual
        shifts[: self.n] = primal * self.firmness[: self.n]
        for entries, _ in self.wide:  # a shift would drown their small eigenvalues
            shifts[entries] = 0.0
        self.shifts = shifts[: self.n], shifts[self.n :]
        if self.problem.structure.affine and not (self.wide or self.eliminated):
            self.kkt.refactor(self.diagonal + shifts)  # the rest is as `cost` has assembled it
        else:
            kept = self.shifts[0], self.shifts[1][self.rows]
            self.kkt.update(*self._arguments, shift=kept, **self.options)

    def _move(self, rhs: Array, dz: Array) -> list[Array]:
        """Write dz. Returns D dz of each eliminated block, which is found without D."""
        n, reduced = self.n, rhs.copy() if self.eliminated else rhs
        for gone in self.eliminated.values():
            gone.reduce(rhs, reduced)
        dz[:n], dz[n:][self.rows] = self.kkt.solve(reduced[:n], -reduced[n:][self.rows])
        return [gone.recover(rhs, dz) for gone in self.eliminated.values()]

    def solve(self, rhs: Array) -> Array:
        """dz and then D dz, as one vector."""
        n, result = self.n, np.zeros(2 * self.size)
        dz, response = result[: self.size], result[self.size :]
        images = self._move(rhs, dz)
        np.multiply(self.diagonal, dz, out=response)
        for gone, image in zip(self.eliminated.values(), images, strict=True):
            response[gone.entries] = image
        # A large eigenvalue would magnify the rounding of dz, so there the equation is asked.
        rest = rhs.copy() if any(self._asked) else rhs
        if self._asked[0]:
            rest[:n] -= self._forces(dz, self.damping)
        if self._asked[1]:
            rest[n:] += self.linear.jacobian @ dz[:n]
        response[self.fixed] = rest[self.fixed]
        for entries, block in self.wide:
            limits = self.firmness[entries][:: block.width, None]
            response[entries] = block.response(dz[entries], rest[entries], limits)
        return result

    def inverse(self) -> Inverse:
        """The latest factor, for as long as there is no other."""

        def solve(rhs: Array) -> Array:
            self._move(rhs, dz := np.zeros(self.size))
            return dz

        return self.problem.inverse(Inverse(solve, self.size, self.bytes))

    def _forces(self, dz: Array, damping: Array | None) -> Array:
        linear, n = self.linear, self.n
        top = linear.adjoint.pull(dz[n:])
        if linear.curvature:
            top += curvature_product(linear.curvature, dz[:n])
        return top if damping is None else top + damping * dz[:n]

    def slope(self, dz: Array, damping: Array | None = None) -> Array:
        """F' dz, with a diagonal added to the block of x."""
        return np.concatenate([self._forces(dz, damping), -(self.linear.jacobian @ dz[: self.n])])

    def energy(self, dz: Array) -> float:
        """dz · D dz."""
        pairs = zip(self.problem.parts, self.stiffnesses, strict=True)
        return sum(inner(dz[part.entries], block @ dz[part.entries]) for part, block in pairs)

    def product(self, solution: Array) -> Array:
        """The left side for what `solve` returned."""
        size = self.size
        return self.slope(solution[:size], self.damping) + solution[size : 2 * size]


def _formed(block: Sandwich, blank: bool) -> Jacobian:
    shape = block.count, block.width, block.width
    return Blocks(np.broadcast_to(1.0, shape) if blank else block.blocks())
