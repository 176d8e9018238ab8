"""The examples are scripts that import their neighbours, so their folders go on the path."""

import sys
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
sys.path += [str(EXAMPLES), str(EXAMPLES / "benchmarks")]
