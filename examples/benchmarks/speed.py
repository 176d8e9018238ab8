"""The speed benchmark. Every figure is a ratio to a peer that ran in the same run.

    python examples/benchmarks/speed.py                     # all parts
    python examples/benchmarks/speed.py families --plot docs/images/speed.png

Times run from building the model to the answer, at default options, in a process that has
already imported the libraries. Answers are checked against each other.
"""

import argparse
import warnings
from functools import partial

import speed_losses
import speed_overhead
import speed_peers
import speed_resolves
import speed_rules
import speed_scale

PARTS = {
    "families": speed_peers.against_cvxpy,
    "general": partial(speed_peers.against_cvxpy, general=True),
    "specialists": speed_peers.against_specialists,
    "paper": speed_peers.against_algorithm_2,
    "losses": speed_losses.against_atoms,
    "rules": speed_rules.against_the_chain_rule,
    "loop": speed_overhead.scalar_loop,
    "iteration": speed_overhead.iterations,
    "by-hand": speed_overhead.against_a_loop_by_hand,
    "resolve": speed_resolves.resolving,
    "start-up": speed_overhead.start_up,
    "scale": speed_scale.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--limit", type=float, default=15, help="seconds for one run of a peer")
    parser.add_argument("--only", nargs="+", metavar="FAMILY", help="the families or losses to run")
    parser.add_argument("--plot", metavar="FILE", help="draw the families' ratios")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore")
    for name in args.parts or PARTS:
        PARTS[name](args)


if __name__ == "__main__":
    main()
