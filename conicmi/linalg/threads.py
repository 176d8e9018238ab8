"""Keeps BLAS threads to the work that repays them, for the length of a solve.

The wheels of NumPy and SciPy each bring their own BLAS. The idle threads of either one spin for a
while, and so take the cores from the other: alternating between the two is up to 15 times slower
than one thread. Threads also lose on calls too short to cover waking them.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import RLock
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_LONG_EVALUATION = 2e-3  # nominal seconds from which NumPy's threads speed up an evaluation of F
LONG_CALL = 0.1  # and from which one call outlasts the spinning of another library's threads


# The limits belong to the whole process, so of solves in several threads only one sets them.
_OWNER = RLock()
_GIVEN: ContextVar[tuple[tuple[Any, int], ...]] = ContextVar("given", default=())


@cache
def _libraries() -> list[tuple[Any, bool]]:
    """A controller for each BLAS, and whether that one came with SciPy."""
    found = ThreadpoolController().select(user_api="blas")
    paths = [pool.filepath for pool in found.lib_controllers]
    return [
        (found.select(filepath=path), bool({"scipy", "scipy.libs"} & set(Path(path).parts[-3:-1])))
        for path in paths
    ]


def _threads(library: Any) -> int:
    return library.lib_controllers[0].num_threads or 1


@contextmanager
def restrained(evaluation_seconds: float) -> Iterator[None]:
    """One thread for BLAS, except for NumPy's in a solve whose evaluations take that long."""
    with ExitStack() as stack:
        if _OWNER.acquire(blocking=False):
            stack.callback(_OWNER.release)
            long, given = evaluation_seconds >= _LONG_EVALUATION, _GIVEN.get()
            for library, is_scipys in _libraries():
                if (count := _threads(library)) > 1 and (is_scipys or not long):
                    stack.enter_context(library.limit(limits=1))
                    given += ((library, count),)
            stack.callback(_GIVEN.reset, _GIVEN.set(given))
        yield


@contextmanager
def released(seconds: float) -> Iterator[None]:
    """All the threads that the user has given BLAS, around one call, if it takes that long."""
    with ExitStack() as stack:
        for library, count in _GIVEN.get() if seconds >= LONG_CALL else ():
            stack.enter_context(library.limit(limits=count))
        yield


def allowance(seconds: float) -> int:
    """The threads for a call of that length to a library other than BLAS: as many as BLAS has."""
    if seconds < LONG_CALL:
        return 1
    with released(seconds):
        return max((_threads(library) for library, _ in _libraries()), default=1)
