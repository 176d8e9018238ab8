"""Large linear maps against their explicit matrices."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from conicmi.operators import linear, threaded

RNG = np.random.default_rng(0)
MATRIX = RNG.normal(size=(37, 23)) * (RNG.random((37, 23)) < 0.3)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("stored", [np.array, np.asfortranarray, sp.csr_array, sp.csc_array])
def test_products_and_magnitudes(stored, count, monkeypatch):
    monkeypatch.setattr(linear, "_THREADED", 0)
    monkeypatch.setattr(linear, "_CHUNK", 8)
    monkeypatch.setattr(threaded, "_SHARE", 10)
    monkeypatch.setattr(threaded, "_cores", lambda: 3)
    data = stored(MATRIX)
    kernel = (linear.SparseMap if sp.issparse(data) else linear.DenseMap)(data)
    whole = np.kron(np.eye(count), MATRIX)
    assert_allclose(kernel.derivative(np.ones(23 * count)).toarray(), whole)
    for seed in (1, 2, 1):
        u, w = (np.random.default_rng(seed).random(size) for size in whole.shape[::-1])
        assert_allclose(kernel.value(u), whole @ u)
        assert_allclose(kernel.pullback(u, w), w @ whole)
        for power in (1, 2):
            assert_allclose(kernel.magnitude(u, power, False), np.abs(whole) ** power @ u)
            assert_allclose(kernel.magnitude(w, power, True), w @ np.abs(whole) ** power)


def test_bands_share_the_data(monkeypatch):
    monkeypatch.setattr(threaded, "_SHARE", 10)
    monkeypatch.setattr(threaded, "_cores", lambda: 4)
    matrix = sp.csr_array(MATRIX)
    bands = threaded.Bands(matrix).bands
    assert len(bands) == 4 and all(np.shares_memory(band.data, matrix.data) for band in bands)
