"""Refusing a model that cannot fit, before anything is allocated."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from conicmi.compiler.model import Model
from conicmi.expressions.facts import CONSTANT

_BYTES_PER_UNKNOWN = 160  # the iteration and its judge hold about twenty vectors
_BYTES_PER_ENTRY = 24  # the affine form of one entry of an expression


def available_bytes() -> float:
    """The machine's memory, or the container's if that is less."""
    limit = math.inf
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return 2.0**38 if math.isinf(limit) else limit


def check_memory(model: Model) -> None:
    """Raise MemoryError if the least that a solve needs is more than the machine has."""
    varying = [node for node in model.nodes if node._curvature != CONSTANT]
    unknowns = sum(variable.size for variable in model.variables) / 2  # symmetric at best
    needed = _BYTES_PER_UNKNOWN * unknowns + _BYTES_PER_ENTRY * sum(node.size for node in varying)
    if needed > 1e8 and needed > (available := available_bytes()):
        largest = max(varying, key=lambda node: node.size)
        raise MemoryError(
            f"this model would need at least {needed / 1e9:,.0f} GB of memory, and the machine "
            f"has {available / 1e9:,.0f} GB; its largest part is {largest}, of shape "
            f"{largest.shape}. Make it smaller, or state it in fewer variables"
        )
