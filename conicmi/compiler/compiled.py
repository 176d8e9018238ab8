"""The chain of passes: lower, place and verify a model, and keep the way back to it."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from conicmi.compiler.lower.lowering import Lowering
from conicmi.compiler.memory import check_memory
from conicmi.compiler.model import Model
from conicmi.compiler.place.linking import Linked
from conicmi.compiler.place.potential import simplified
from conicmi.compiler.recover.solution import Recovery, Solution
from conicmi.compiler.recover.start import set_start
from conicmi.compiler.verify.spot_checks import spot_check
from conicmi.expressions.traversal import evaluate
from conicmi.inclusion.kkt import KKTInclusion
from conicmi.linalg.products import same


class Compiled(Recovery):
    """Lowers a model once, and links it again whenever a Parameter has changed."""

    def __init__(self, model: Model) -> None:
        check_memory(model)
        self.model = model
        self._values = self._parameter_values()
        self._compile()

    def _compile(self) -> None:
        with np.errstate(all="ignore"):
            self._refuted = True  # until the checks have passed
            self.lowering = Lowering(self.model)
            self._link()
            spot_check(self.linked)
            self._refuted = False

    def refresh(self) -> bool:
        """Take up any change in the Parameters or in users' functions, and say if there was one."""
        values, stale = self._parameter_values(), self._refuted or self.lowering.is_stale()
        if not stale and self._values is not None and all(map(_same, values, self._values)):
            return False
        self._values = None  # until the new values are known to be usable
        with np.errstate(all="ignore"):
            if stale:
                self._compile()
            else:
                before = self.inclusion.structure
                self.lowering.update()
                self._link()
                if same(before.skeleton(), self.inclusion.structure.skeleton()):
                    self.inclusion.structure.lasting.update(before.lasting)
        self._values = values
        return True

    def _parameter_values(self) -> Any:
        return [evaluate(parameter).copy() for parameter in self.model.parameters]

    def _link(self) -> None:
        self.linked = Linked(self.lowering)
        self.inclusion = KKTInclusion(simplified(self.linked.tape))

    def set_start(self, last: Solution | None, warm: bool = True) -> None:
        """Start from the values in the variables and constraints, and from the last solution."""
        set_start(self, last, warm)


def _same(first: Any, second: Any) -> bool:
    if sp.issparse(first) and sp.issparse(second):
        return (first != second).nnz == 0
    return not sp.issparse(first) and not sp.issparse(second) and np.array_equal(first, second)
