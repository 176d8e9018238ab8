"""A real SIGINT, sent to a process in the middle of a solve."""

import json
import signal
import subprocess
import sys

import pytest

from tests.project.pages import ROOT

# The user's gradient waits for the signal, so it arrives inside a step on a machine of any speed.
CHILD = """
import json, signal, sys, time
import numpy as np
import conicmi as cm

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
method, waiting = sys.argv[1], False

def gradient(u):
    if waiting:
        print("solving", flush=True)
        for _ in range(6000):
            time.sleep(0.01)
    return np.sinh(u)

def watch(progress):
    global waiting
    waiting = progress.error < 1000

rng = np.random.default_rng(0)
A, b, x = rng.normal(size=(60, 30)) / 4, rng.normal(size=60), cm.Variable(30, nonneg=True)
loss = cm.smooth(lambda u: np.cosh(u).sum(), gradient=gradient)
problem = cm.Problem(cm.Minimize(loss(A @ x - b)), [cm.sum(x) == 1])

def report():
    print(json.dumps({
        "status": problem.status,
        "value": problem.value,
        "at_point": problem.objective.value,
        "residual": problem.kkt.residual,
        "best": min(problem.history, key=lambda record: record.error).residual,
        "evaluations": problem.solver_stats.evaluations,
    }))

try:
    problem.solve(method=method, rtol=1e-9, callback=watch)
except KeyboardInterrupt:
    waiting = False
    report()
    for warm_start in (True, False):
        problem.solve(method=method, rtol=1e-9, warm_start=warm_start)
        report()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize("method", ["auto", "first_order"])
def test_ctrl_c_keeps_the_best_point_and_the_next_solve_goes_on(method):
    command = [sys.executable, "-c", CHILD, method]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "solving\n"
            child.send_signal(signal.SIGINT)
            stopped, resumed, cold = map(json.loads, child.stdout)
            assert child.wait() == 0
        finally:
            child.kill()
    assert stopped["status"] == "user_limit"
    assert stopped["residual"] == stopped["best"]
    assert stopped["value"] == stopped["at_point"] == pytest.approx(cold["value"], rel=1e-4)
    assert resumed["status"] == cold["status"] == "optimal"
    assert resumed["value"] == pytest.approx(cold["value"], rel=1e-7)
    assert resumed["evaluations"] < cold["evaluations"]
