"""Newton steps on the inclusion with B smoothed by barriers: a primal-dual interior method.

The steps are Mehrotra's predictor and corrector, with more correctors where a factor is costly. A
small proximal term keeps the system regular, and refinement removes its effect. When rounding
spoils the directions of a small system, it gets a stable factor from then on, by pivots or by QR.
On boxes, a solve on the face that the path approaches takes the place of its last steps.

An affine problem with curved cones runs in a homogeneous embedding, which yields the rays of an
infeasible or unbounded problem; an LP or QP turns to it only if steps without it jam. Smooth terms
are linearized anew at every step, with a line search that needs no function values. Huber losses
become rows with a barrier where there are other barriers, or where those steps do not settle.

A re-solve that `Resumption` has not finished starts just inside the last solution, and keeps the
analysis of the factor. It starts afresh if that jams, if the change was large, or if a term is
lifted or has an exponential or power cone.
"""

from conicmi.methods.interior.engine import Interior

__all__ = ["Interior"]
