"""The judge and the certificates: pure functions of a problem, a candidate and a tolerance."""

from conicmi.termination.certificates import Certificate, examine, out_of_reach
from conicmi.termination.judge import judge, judge_by_gap
from conicmi.termination.verdict import Residuals, Tolerance, Verdict

__all__ = [
    "Certificate",
    "Residuals",
    "Tolerance",
    "Verdict",
    "examine",
    "judge",
    "judge_by_gap",
    "out_of_reach",
]
