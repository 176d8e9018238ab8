"""The package ships `py.typed`, so a type checker must find its public names."""

import subprocess
import sys
from pathlib import Path

import conicmi as cm


def test_a_type_checker_sees_every_public_name(tmp_path):
    script = tmp_path / "user.py"
    script.write_text("import conicmi as cm\n" + "".join(f"cm.{name}\n" for name in cm.__all__))
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
