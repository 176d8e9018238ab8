"""Loops that Numba compiles, once running them in the interpreter has cost as much as that."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import cached_property
from importlib.util import cache_from_source
from pathlib import Path
from typing import Any

_LOAD_SECONDS = 0.4  # to import Numba and read a function from its cache
_COMPILE_SECONDS = 3.0  # to compile it anew
_LONG_SECONDS, _FEW_CALLS = 2e-3, 5  # a loop this long, called more often, will be called again


class Compilable:
    """A function in the part of Python that Numba can compile, unless the install has done so."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.spent = 0.0  # nominal seconds in the interpreter, over the life of the process
        self.long_calls = 0
        self.is_built = not inspect.isfunction(function)
        if self.is_built:
            self.compiled = function

    @cached_property
    def compiled(self) -> Callable[..., Any]:
        from numba import njit

        options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
        try:
            return njit(cache=True, **options)(self.function)
        except RuntimeError:  # there is no directory in which to keep the cache
            return njit(**options)(self.function)

    @property
    def price(self) -> float:
        """The nominal seconds that the first call of `compiled` would still take."""
        return 0.0 if "compiled" in self.__dict__ else self._first_price

    @cached_property
    def _first_price(self) -> float:
        source = Path(inspect.getfile(self.function))
        folder = Path(cache_from_source(str(source))).parent
        cached = any(folder.glob(f"{source.stem}.{self.function.__qualname__}-*.nbi"))
        return _LOAD_SECONDS if cached else _COMPILE_SECONDS

    def is_earned(self, seconds: float) -> bool:
        """Whether to use `compiled` for a call that would take the interpreter that long."""
        self.spent += seconds
        self.long_calls += seconds >= _LONG_SECONDS
        return self.spent >= self.price or self.long_calls > _FEW_CALLS
