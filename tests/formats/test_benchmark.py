import subprocess
import sys

import pytest

from tests.formats.files import DATA, OPTIMA


def test_the_benchmark_counts_solved_and_wrong_answers(tmp_path):
    pytest.importorskip("scs")
    pytest.importorskip("clarabel")
    rows = [f"netlib,{name},{DATA / name},optimal,{value}" for name, value in OPTIMA.items()]
    rows += [f"cblib,off,{DATA / 'diet.mps'},optimal,13.01", "tntp,skipped,absent,optimal,1"]
    (tmp_path / "reference.csv").write_text("\n".join(["set,name,file,status,objective", *rows]))
    command = [sys.executable, DATA.parent / "benchmarks" / "public_sets.py", tmp_path]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    table = {cells[1]: cells[3::2] for line in lines if len(cells := line.split()) > 20}
    for name, counts in (("netlib", ["4", "0"]), ("cblib", ["0", "1"])):
        assert [table[name][first : first + 2] for first in (1, 4, 7)] == [counts] * 3
