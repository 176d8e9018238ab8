"""Projections onto every cone, judged by Moreau's decomposition."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from conicmi.operators import cones as K
from conicmi.operators.arrays import pack, unpack
from conicmi.operators.base import Cone
from conicmi.operators.cones import exponential, power
from tests.operators.cases import CONES
from tests.operators.checks import check_jacobian, check_spectrum, leaves

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_cone = pytest.mark.parametrize(("cone", "width"), CONES.values(), ids=CONES)


@np.errstate(all="ignore")
def contains(cone, rows, dual):
    """Whether each row is in the cone or its dual, up to a relative change of 1e-13."""
    up = 1 + 1e-13
    match cone:
        case K.ZeroCone():
            return dual | (rows == 0).all(axis=1)
        case K.NonnegativeCone():
            return (rows >= 0).all(axis=1)
        case K.SecondOrderCone():
            return np.linalg.norm(rows[:, 1:], axis=1) <= up * rows[:, 0]
        case K.PSDCone():
            values = np.linalg.eigvalsh(unpack(rows))
            return values[:, 0] >= -1e-14 * values[:, -1]
        case K.ExponentialCone():
            x, y, z = rows.T
            x, y = (x - y, -x) if dual else (x, y)
            # An entry that has underflowed stands for any number that small.
            y_, z_ = np.maximum(y, 1e-290), np.maximum(z, 1e-290)
            under = x - 1e-13 * (np.abs(x) + y) - 1e-280 <= y_ * np.log(z_ / y_)
            return (y >= 0) & (z >= 0) & under
    alpha = np.array([cone.alpha, 1 - cone.alpha] if np.ndim(cone.alpha) == 0 else cone.alpha)
    mean = np.prod((rows[:, :-1] / (alpha if dual else 1)) ** alpha, axis=1)
    return (rows[:, :-1] >= 0).all(axis=1) & (np.abs(rows[:, -1]) <= up * mean)


def samples(cone, width):
    """Rows of one scale, of mixed scales, of special values, and next to both boundaries."""
    rng = np.random.default_rng(0)
    plain = rng.normal(size=(1500, width))
    yield from (scale * plain for scale in (1e-8, 1.0, 1e8))
    mixed = plain * 10 ** rng.uniform(-8, 8, plain.shape)
    yield mixed
    special = (0.0, 1e-8, -1e-8, 0.5, 1.0, -1.0, 2.0, 1e8, -1e8)
    yield (
        np.array(list(itertools.product(special, repeat=3)))
        if width == 3
        else rng.choice(special, plain.shape)
    )
    for rows in (plain, mixed):
        noise = rng.normal(size=plain.shape) * 10 ** rng.uniform(-17, -2, (len(plain), 1))
        yield cone.project_rows(rows) * (1 + noise)
        yield -cone.project_dual_rows(rows) * (1 + noise)


def test_every_cone_has_a_case():
    assert leaves(K, Cone) == {type(cone) for cone, _ in CONES.values()}


@every_cone
def test_moreau_decomposition(cone, width):
    for rows in samples(cone, width):
        primal, dual = cone.project_rows(rows), cone.project_dual_rows(-rows)
        sizes = np.linalg.norm(rows, axis=1)
        assert contains(cone, primal, dual=False).all()
        assert contains(cone, dual, dual=True).all()
        assert (np.linalg.norm(primal - dual - rows, axis=1) <= 1e-13 * sizes).all()
        assert (np.abs((primal * dual).sum(axis=1)) <= 1e-13 * sizes**2).all()


@every_cone
def test_a_row_alone_is_projected_as_in_a_batch(cone, width):
    rows = np.random.default_rng(1).normal(size=(20, width))
    assert_allclose([cone.project(row) for row in rows], cone.project_rows(rows), atol=1e-13)


@every_cone
def test_jacobian(cone, width):
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(200, width))

    def project(flat):
        return cone.project_rows(flat.reshape(rows.shape)).ravel()

    check_jacobian(cone.jacobian(rows), project, rows.ravel(), rng)
    for rows in samples(cone, width):
        check_spectrum(cone.jacobian(rows[:730]).blocks(), 1e-9)


@every_cone
def test_rows_that_are_not_finite_raise_nothing(cone, width):
    with np.errstate(all="ignore"):
        for bad in (np.nan, np.inf):
            assert cone.project_rows(np.full((2, width), bad)).shape == (2, width)


@every_cone
def test_copies_are_equal(cone, width):
    copy, point = pickle.loads(pickle.dumps(cone)), np.cos(np.arange(width) + 2.0)
    assert len({cone, copy}) == 1
    assert_array_equal(copy.project(point), cone.project(point))


@pytest.mark.parametrize("rank", [2, 43])
def test_large_psd_matrices_of_any_rank(rank):
    rng, cone = np.random.default_rng(3), K.PSDCone()
    basis = np.linalg.qr(rng.normal(size=(45, 45)))[0]
    values = rng.uniform(0.5, 2, 45) * np.where(np.arange(45) < rank, 1, -1)
    point = pack((basis * values) @ basis.T)
    assert_allclose(
        cone.project(unpack(point)), (basis * np.maximum(values, 0)) @ basis.T, atol=1e-13
    )
    check_jacobian(cone.jacobian(point[None]), cone.project, point, rng, exact_diagonal=False)


@pytest.mark.parametrize("rank", [0, 1, 4, 12, 160])
@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_partial_decompositions(rank, scale):
    rng = np.random.default_rng(4)
    rotation = np.linalg.qr(rng.normal(size=(160, 160)))[0]
    for sizes in (np.ones(160), np.logspace(0, -16, 160), rng.integers(0, 2, 160)):
        values = scale * sizes * np.where(np.arange(160) < rank, 1, -1)
        for basis in (rotation, np.eye(160)):
            nearest = K.PSDCone().project((basis * values) @ basis.T)
            assert_allclose(nearest, (basis * np.maximum(values, 0)) @ basis.T, atol=1e-13 * scale)


@pytest.mark.parametrize(
    ("cone", "module", "name", "mean", "most"),
    [
        (K.ExponentialCone(), exponential, "_newton", 3, 8),
        (K.PowerCone(0.3), power, "_advance", 4, 16),
    ],
)
def test_root_searches_are_short(cone, module, name, mean, most, monkeypatch):
    original, sizes = getattr(module, name), []
    batches = list(samples(cone, 3))

    def counted(x, *data):
        sizes.append(x.size)
        return original(x, *data)

    monkeypatch.setattr(module, name, counted)
    for rows in batches:
        sizes.clear()
        cone.project_rows(rows)
        assert len(sizes) <= most
        assert sum(sizes) <= mean * len(rows)


def test_bad_arguments_are_named():
    for alpha in (0.0, 1.0, np.nan, (0.5, 2.0)):
        with pytest.raises(ValueError, match="strictly between 0 and 1"):
            K.PowerCone(alpha)
    for alpha in ((0.5, 0.6), (1.5, -0.5), 1.0):
        with pytest.raises(ValueError, match="sum to 1"):
            K.PowerConeND(alpha)
    with pytest.raises(ValueError, match="square"):
        K.PSDCone().project(np.ones((2, 3)))
    with pytest.raises(ValueError, match="3 entries"):
        K.ExponentialCone().project(np.ones(4))
    with pytest.raises(ValueError, match="3 entries"):
        K.PowerCone(0.5).project(np.ones(2))
    with pytest.raises(ValueError, match="2 rows"):
        K.PowerCone((0.5, 0.3)).project(np.ones((3, 3)))
