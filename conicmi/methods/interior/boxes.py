"""The choice of the compiled path. An install that had no C compiler takes its steps in NumPy."""

from __future__ import annotations

from conicmi.methods.interior.path import Path

try:
    from conicmi.methods.interior import box_loops
except ImportError:
    COMPILED = False
else:
    COMPILED = True


def for_boxes(path: Path) -> Path | box_loops.BoxPath:
    """The compiled path if it applies, and else the given one."""
    iterate = path.iterate
    if not (COMPILED and path.affine and iterate.degree) or iterate.kappa:
        return path
    found = [ends for barrier in path.barriers if (ends := barrier.ends())]
    return box_loops.BoxPath(path, found) if len(found) == len(path.barriers) else path
