"""BLAS threads are limited during a solve, and only then."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_limits

from conicmi.linalg import threads


def wheels():
    """The threads of NumPy's and SciPy's BLAS. Other packages may have loaded their own."""
    pools = [library.lib_controllers[0] for library, _ in threads._libraries()]
    return [pool.num_threads for pool in pools if "scipy_openblas" in pool.filepath]


def counts():
    return set(wheels())


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        if counts() != {2}:
            pytest.skip("BLAS has no threads to limit")
        yield
        assert counts() == {2}


def test_only_long_calls_get_threads(two_threads):
    with threads.restrained(1e-5):
        assert counts() == {1} and threads.allowance(1.0) == 2 and threads.allowance(1e-3) == 1
        with threads.released(1e-3):
            assert counts() == {1}
        with threads.released(1.0):
            assert counts() == {2}
        assert counts() == {1}


def test_two_libraries_never_both_keep_their_threads(two_threads):
    with threads.restrained(1.0):
        assert sorted(wheels()) == [1, 2]


def test_an_error_restores_the_limits(two_threads):
    with pytest.raises(KeyboardInterrupt), threads.restrained(0.0):
        raise KeyboardInterrupt


def test_solves_in_several_threads_restore_the_limits():
    def solve(_):
        with threads.restrained(0.0), threads.released(1.0):
            return counts()

    before = counts()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(solve, range(200)))
        assert counts() == before
        with threadpool_limits(3, "blas"):
            assert counts() <= {3}
