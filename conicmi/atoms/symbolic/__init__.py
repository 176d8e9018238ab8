"""Atoms from SymPy formulas, and proofs of curvature. SymPy is imported only on need."""

from conicmi.atoms.symbolic.compositions import prove as prove
from conicmi.atoms.symbolic.entry import from_sympy

__all__ = ["from_sympy"]
