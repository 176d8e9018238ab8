"""Keeps BLAS threads to the work that repays them, for the length of a solve.

The wheels of NumPy and SciPy each bring their own BLAS. The idle threads of either one spin for a
while, and so take the cores from the other: alternating between the two is up to 15 times slower
than one thread. Threads also lose on calls too short to cover waking them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from threading import RLock
from typing import Any

import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
from threadpoolctl import ThreadpoolController

_LONG_EVALUATION = 2e-3  # nominal seconds from which NumPy's threads speed up an evaluation of F
_LONG_CALL = 0.1  # and from which one call outlasts the spinning of another library's threads


# The limits belong to the whole process, so of solves in several threads only one sets them.
_OWNER = RLock()
_GIVEN: ContextVar[tuple[tuple[Any, int], ...]] = ContextVar("given", default=())


@cache
def _libraries() -> list[tuple[Any, bool]]:
    """A controller for each BLAS, and whether that one came with SciPy."""
    return [
        (library, bool({"scipy", "scipy.libs"} & set(Path(library.filepath).parts[-3:-1])))
        for library in ThreadpoolController().select(user_api="blas").lib_controllers
    ]


@contextmanager
def _limited(counts: Sequence[tuple[Any, int]]) -> Iterator[None]:
    before = [(library, library.get_num_threads() or 1) for library, _ in counts]
    try:
        for library, count in counts:
            library.set_num_threads(count)
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)


@contextmanager
def restrained(evaluation_seconds: float) -> Iterator[None]:
    """One thread for BLAS, except for NumPy's in a solve whose evaluations take that long."""
    if not _OWNER.acquire(blocking=False):
        yield
        return
    try:
        long = evaluation_seconds >= _LONG_EVALUATION
        held = [
            (library, count)
            for library, is_scipys in _libraries()
            if (is_scipys or not long) and (count := library.get_num_threads() or 1) > 1
        ]
        token = _GIVEN.set((*_GIVEN.get(), *held))
        try:
            with _limited([(library, 1) for library, _ in held]):
                yield
        finally:
            _GIVEN.reset(token)
    finally:
        _OWNER.release()


def released(seconds: float) -> AbstractContextManager[None]:
    """All the threads that the user has given BLAS, around one call, if it takes that long."""
    return _limited(_GIVEN.get()) if seconds >= _LONG_CALL else nullcontext()


def allowance(seconds: float) -> int:
    """The threads for a call of that length to a library other than BLAS: as many as BLAS has."""
    if seconds < _LONG_CALL:
        return 1
    with released(seconds):
        return max((library.get_num_threads() or 1 for library, _ in _libraries()), default=1)
