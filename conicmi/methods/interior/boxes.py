"""The compiled path on boxes, and its shortcut to the end.

An install that had no C compiler takes its steps in NumPy, and follows the path all the way.
"""

from __future__ import annotations

import numpy as np

from conicmi.methods.interior.path import Path
from conicmi.methods.work import Work
from conicmi.operators.arrays import Array

try:
    from conicmi.methods.interior import box_loops
except ImportError:
    COMPILED = False
else:
    COMPILED = True

_FACES = 3  # that one attempt may try, each with at most half the wrong signs of the last
_FEW, _RARE = 10, 5e-4  # wrong signs, and their share: more come in runs, which do not settle


def for_boxes(path: Path) -> Path | box_loops.BoxPath:
    """The compiled path if it applies, and else the given one."""
    iterate = path.iterate
    if not (COMPILED and path.affine and iterate.degree) or iterate.kappa:
        return path
    found = [ends for barrier in path.barriers if (ends := barrier.ends())]
    return box_loops.BoxPath(path, found) if len(found) == len(path.barriers) else path


def face_point(path: box_loops.BoxPath, work: Work, seconds: float) -> tuple[Array, Array] | None:
    """z and the normal on the face that the path is heading for, if a solution lies there.

    Where a slack and its multiplier are both small, the path only halves them with each step. One
    solve with either at zero ends that, and costs as much as a step. The path stays where it is.
    """
    path.choose_face()
    most = _FEW + _RARE * path.count
    for _ in range(_FACES):
        if work.exhausted():
            break
        work.count_newton_step(seconds)
        try:
            wrong, exact = path.try_face()
        except np.linalg.LinAlgError:
            break
        if not wrong:
            return path.on_face()
        if not exact or wrong > most:
            break
        most = wrong / 2
    return None
