"""Shearing columns that are nearly parallel to others, as one of dates is to an intercept.

The columns are those of the affine arguments of all functions and rows. They are compared through
random combinations of their entries, so the data are only multiplied, and only the sheared
columns are written out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.sparse as sp

from conicmi.inclusion.affine import AffineMap
from conicmi.inclusion.tape import Batch, Tape
from conicmi.operators.arrays import Array, Sparse
from conicmi.operators.forms import Form
from conicmi.operators.functions import Box
from conicmi.operators.linear import DenseMap, SparseMap
from conicmi.presolve.base import Pass, Presolved, Undo
from conicmi.presolve.change import Change, Invertible
from conicmi.presolve.releasing import release

_ANGLE = 1e-3  # columns closer than this cost a solve six digits of its value
_BOUNDED_ANGLE = 1e-6  # a bound has to become a row first, which only this is worth
_DEPENDENT = 1e-14  # and those closer than this are parallel but for rounding
_PROBES = 4  # with fewer, pairs among 10⁴ columns would come within _ANGLE by chance
_SPARE_PROBES = 10  # beyond the number of columns, for least squares on the combinations
_ALL_COLUMNS, _MOST_COLUMNS = 300, 1500  # compared without a sign of trouble, and with one
_SAMPLE = 8  # rows in which a column of dates is looked for
_LEVEL, _FEW_COLUMNS = 0.1, 30  # years vary this little, and their powers cancel among few columns
_SAMPLED = 16  # up to this many times its rows in squared columns, a sample costs a few products
_FAINT = 1e-4  # a column that others make up so nearly could hide from a few Krylov steps
_SIGNIFICANT = 10.0  # times what is left of a column: a smaller share of another is sampling noise
_SHORTER = 1e-2  # what a shear may leave of a column's other entries


def shear(tape: Tape, thorough: bool = False) -> tuple[Tape, Undo] | None:
    """Subtract from each such column the multiples of others that leave the least of it.

    Combinations, such as of dummies, are looked for if a column is level, if a sample of rows
    shows one, or if `thorough` asks. Else only pairs are.
    """
    if ("shear", thorough) not in tape.lasting:
        tape.lasting["shear", thorough] = _find(tape, thorough)
    if not (shears := tape.lasting["shear", thorough]):
        return None
    pivots = np.concatenate([others[others != column] for column, (others, _) in shears.items()])
    passes: list[Pass] = [partial(release, columns=pivots), partial(_sheared, shears=shears)]
    done = Presolved(tape).then(passes)
    return done.tape, done


def _find(tape: Tape, thorough: bool) -> dict[int, tuple[Array, Array]]:
    # How near a column must be to others for it to be worth shearing by them; 0 if they cannot be.
    angles = np.full(tape.primal.size, _ANGLE)
    for entries, part in tape.primal.parts:
        angles[entries] = _BOUNDED_ANGLE if isinstance(part, Box) else 0.0
    if angles.size < 2 or not angles.any() or tape.hides or tape.operator is not None:
        return {}
    suspects = np.arange(angles.size)
    if not (thorough and angles.size <= _ALL_COLUMNS):
        sketch = _sketch(tape, _PROBES)
        paired = _paired(sketch, angles)
        norms = np.abs(sketch[:, paired]).max(axis=0)
        # A level column that has found its intercept needs no search for a combination.
        found = paired.size and norms.min() < _ANGLE * norms.max() and angles.size > _FEW_COLUMNS
        level = not found and angles.size <= _MOST_COLUMNS and _has_level_column(tape)
        if not level and not (angles.size <= _MOST_COLUMNS and _has_faint_direction(tape)):
            suspects = paired
    if not angles[suspects].any():
        return {}
    suspects = suspects[np.argsort(-angles[suspects], kind="stable")][:_MOST_COLUMNS]
    sketch = _sketch(tape, suspects.size + _SPARE_PROBES, suspects)
    sides = np.ones(angles.size) if tape.sides is None else tape.sides[0]
    shears: dict[int, tuple[Array, Array]] = {}
    for side in np.unique(sides[suspects]):
        own = sides[suspects] == side
        shears |= _combinations(sketch[:, own], suspects[own], angles[suspects[own]])
    return {column: found for column, found in shears.items() if _cancels(tape, column, found)}


def _readers(tape: Tape) -> list[AffineMap]:
    """The maps through which the unknowns reach a curved function or a row."""
    return [*(batch.argument for batch in tape.batches if batch.kernel.degree != 1), tape.rows]


def _sketch(tape: Tape, probes: int, columns: Array | slice = slice(None)) -> Array:
    """Random combinations of the entries of each column."""
    rng, readers, rows = np.random.default_rng(0), _readers(tape), []
    for _ in range(probes):
        total = np.zeros(tape.cost.size)
        for affine in readers:
            affine.pull(rng.random(affine.size) - 0.5, total)
        for batch in tape.batches[::-1]:
            if batch.kernel.degree == 1:
                weights = total[batch.out]
                batch.argument.pull(
                    batch.kernel.pullback(np.zeros(batch.argument.size), weights), total
                )
        rows.append(total[: tape.primal.size][columns].copy())
    return np.array(rows)


def _matrices(tape: Tape) -> list[Array | Sparse]:
    maps = [b.kernel.matrix for b in tape.batches if isinstance(b.kernel, DenseMap | SparseMap)]
    return [each for each in [*maps, *(a.matrix for a in _readers(tape))] if each is not None]


def _has_faint_direction(tape: Tape) -> bool:
    """Whether a sample of a tall dense matrix's rows has a column that others nearly make up."""
    for matrix in _matrices(tape):
        m, n = matrix.shape
        if isinstance(matrix, np.ndarray) and 1 < n < m and n * n <= _SAMPLED * m:
            sample = matrix[np.linspace(0, m - 1, min(m, n + 2 * _SPARE_PROBES)).astype(int)]
            left = np.abs(np.diagonal(np.linalg.qr(sample, mode="r")))
            norms = np.linalg.norm(sample, axis=0)
            if ((left < _FAINT * norms) & (left > _SIGNIFICANT * _DEPENDENT * norms)).any():
                return True
    return False


def _has_level_column(tape: Tape) -> bool:
    """Whether a sample of some matrix's rows has a column of nearly, but not exactly, one size."""
    level = _LEVEL if tape.primal.size <= _FEW_COLUMNS else _ANGLE
    for matrix in _matrices(tape):
        if matrix.shape[0] >= _SAMPLE:
            rows = np.arange(_SAMPLE) * (matrix.shape[0] - 1) // (_SAMPLE - 1)
            sample = matrix[rows] if isinstance(matrix, np.ndarray) else _common(matrix, rows)
            largest, least = np.abs(sample).max(axis=0), np.abs(sample).min(axis=0)
            if ((least < largest) & (least > (1 - level) * largest)).any():
                return True
    return False


def _common(matrix: Sparse, rows: Array) -> Array:
    """Some rows of a sparse matrix, in the columns where the first of them has entries."""
    matrix, found = matrix.tocsr(), np.zeros(matrix.shape[1])
    spans = list(map(slice, matrix.indptr[rows].tolist(), matrix.indptr[rows + 1].tolist()))
    columns, sample = matrix.indices[spans[0]], []
    for span in spans:
        found[columns], found[matrix.indices[span]] = 0.0, matrix.data[span]
        sample.append(found[columns])
    return np.array(sample)


def _paired(sketch: Array, angles: Array) -> Array:
    """The columns that point nearly, but not exactly, as another does."""
    norms = np.sqrt((sketch * sketch).sum(axis=0))
    used = np.flatnonzero(norms > 0)
    norms = np.copysign(norms, sketch[0])
    used = used[np.argsort(sketch[0, used] / norms[used])]
    units = sketch.take(used, axis=1) / norms[used]
    angles, found = angles[used], np.zeros(used.size, dtype=bool)
    for lag in range(1, min(used.size, _PROBES + 1)):
        apart = np.abs(units[:, lag:] - units[:, :-lag]).max(axis=0)
        near = (apart < np.maximum(angles[lag:], angles[:-lag])) & (apart > _DEPENDENT)
        found[lag:] |= near
        found[:-lag] |= near
    return used[found]


def _combinations(sketch: Array, columns: Array, angles: Array) -> dict[int, tuple[Array, Array]]:
    """Gram-Schmidt, with free and short columns first: what to add to each nearly dependent one."""
    norms, found = np.linalg.norm(sketch, axis=0), {}
    basis, recipes, rank = np.empty((columns.size, len(sketch))), np.empty((columns.size,) * 2), 0
    for j in np.lexsort((norms, -angles)):
        rest, recipe = sketch[:, j], np.eye(1, columns.size, j)[0]
        for _ in range(2):
            overlaps = basis[:rank] @ rest
            rest, recipe = rest - overlaps @ basis[:rank], recipe - overlaps @ recipes[:rank]
        if not (length := np.linalg.norm(rest)) > _DEPENDENT * np.abs(recipe) @ norms:
            continue
        needed = np.abs(recipe) * norms > _SIGNIFICANT * length
        others = needed & (np.arange(columns.size) != j)
        if length < angles[others].min(initial=_ANGLE) * norms[j]:
            found[int(columns[j])] = columns[needed], recipe[needed]
        if angles[j]:
            basis[rank], recipes[rank], rank = rest / length, recipe / length, rank + 1
    return found


def _image(tape: Tape, columns: Array, weights: Array) -> tuple[Array, float]:
    """A combination of columns, through all readers end to end, and its linear cost."""
    direction = np.zeros(tape.primal.size)
    direction[columns] = weights
    v = tape.affine_image(direction)
    return np.concatenate([affine.linear(v) for affine in _readers(tape)]), float(tape.cost @ v)


def _cancels(tape: Tape, column: int, shear: tuple[Array, Array]) -> bool:
    """Whether the shear shortens a column beyond its largest entry, which units alone may make."""
    before, after = _image(tape, np.array([column]), np.ones(1))[0], _image(tape, *shear)[0]
    rest = np.arange(before.size) != np.abs(before).argmax()
    return bool(np.linalg.norm(after[rest]) < _SHORTER * np.linalg.norm(before[rest]))


def _sheared(tape: Tape, shears: dict[int, tuple[Array, Array]]) -> tuple[Tape, Change]:
    """No map reads the sheared unknowns any more. A new linear map gives their whole effect."""
    n, size, columns = tape.primal.size, tape.cost.size, np.array(list(shears))
    images = np.empty((sum(affine.size for affine in _readers(tape)), columns.size), order="F")
    cost = np.concatenate([tape.cost, np.zeros(len(images))])
    for index, (column, shear) in enumerate(shears.items()):
        images[:, index], cost[column] = _image(tape, *shear)
    kept, first = np.ones(cost.size), size
    kept[columns] = 0.0

    def rewritten(affine: AffineMap, reads: bool) -> AffineMap:
        nonlocal first
        matrix = affine.explicit(cost.size) @ sp.diags_array(kept, format="csr")
        if reads:
            matrix = matrix + sp.eye_array(affine.size, cost.size, k=first, format="csr")
            first += affine.size
        matrix.eliminate_zeros()
        return AffineMap.of(matrix, affine.offset)

    batches = []
    for batch in tape.batches:
        affine = rewritten(batch.argument, reads=batch.kernel.degree != 1)
        batches.append(replace(batch, argument=affine, back=affine))
    rows, new = rewritten(tape.rows, reads=True), _batch(images, columns, size)
    change = Change(tape, columns=_triangular(n, shears))
    made = replace(
        tape,
        batches=[new, *batches],
        cost=cost,
        rows=rows,
        origin=change.columns.inverse(tape.origin),
        seconds=tape.seconds + new.seconds,
        entries=tape.entries + np.count_nonzero(images),
        grain=change.grain,
        matrices={},
    )
    return made, change


@dataclass
class _Node:
    source: str
    form: Form
    level: int


def _batch(images: Array, columns: Array, first: int) -> Batch:
    thin = 4 * np.count_nonzero(images) < images.size
    kernel = SparseMap(sp.csc_array(images)) if thin else DenseMap(images)
    affine = AffineMap.of(sp.eye_array(first + len(images), format="csr")[columns], None)
    out = slice(first, first + len(images))
    nodes = [_Node("the data", Form.identity(0, columns.size), 0)]
    return Batch(
        kernel, affine, affine, out, nodes, steady=True, feeds=True, in_rows=True, pulls=True
    )


def _triangular(n: int, shears: dict[int, tuple[Array, Array]]) -> Invertible:
    """T as a product of single shears, in the order found, each of which inverts exactly."""
    identity, offsets = sp.eye_array(n, format="csr"), []
    for column, (others, weights) in shears.items():
        rest = others != column
        places = others[rest], np.full(rest.sum(), column)
        offsets.append(sp.csr_array((weights[rest], places), shape=(n, n)))
    return Invertible([identity + m for m in offsets], [identity - m for m in offsets[::-1]])
