"""Signs, curvature and monotonicity, as bit sets in plain integers.

A set bit is a fact that has been shown, so `&` is what two expressions have in common.
"""

from collections.abc import Sequence

UNKNOWN = 0

NONNEG, NONPOS = 1, 2
ZERO = NONNEG | NONPOS

CONVEX, CONCAVE = 1, 2
AFFINE = CONVEX | CONCAVE
CONSTANT = AFFINE | 4

# The sign of a derivative, so that a sign can be used as a monotonicity.
INCREASING, DECREASING = NONNEG, NONPOS

SIGN_NAMES = ("UNKNOWN", "NONNEGATIVE", "NONPOSITIVE", "ZERO")
CURVATURE_NAMES = {
    UNKNOWN: "UNKNOWN",
    CONVEX: "CONVEX",
    CONCAVE: "CONCAVE",
    AFFINE: "AFFINE",
    CONSTANT: "CONSTANT",
}


def negated(fact: int) -> int:
    """The sign, curvature or monotonicity of -f, given that of f."""
    return fact & 4 | (fact & 1) << 1 | (fact & 2) >> 1


def common(facts: Sequence[int]) -> int:
    """The sign of a sum or a stack, given the signs of its parts."""
    result = ZERO
    for fact in facts:
        result &= fact
    return result


def product_sign(left: int, right: int) -> int:
    """The sign of a product."""
    if ZERO in (left, right):
        return ZERO
    return right if left == NONNEG else negated(right) if left == NONPOS else UNKNOWN
