"""HiGHS beside forks and Ctrl-C, and the kernels without their compiler."""

import os
import subprocess
import sys

import pytest

FORK = """
import multiprocessing, highspy, numpy as np, flexeh_gym as fx
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning.node import hub_node, node_of
from flexeh_gym.planning.commitment import commit, even_edges
warm = highspy.Highs()
warm.silent(), warm.setOptionValue("threads", 4), warm.addIntegral(lb=0, ub=3), warm.run()
task = fx.load_task("market")
def work():
    for row in range(8):
        commit(node_of(task), task.forecast(row), 0.25, even_edges(96), task.hub.initial_state)
child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
child.start(), child.join(60)
print(child.exitcode)
"""
INTERRUPT = """
import _thread, signal, threading, time, numpy as np
from scipy import sparse
from flexeh_gym.planning import highs
# A market split problem, which takes hours.
rows = np.random.default_rng(0).integers(0, 100, (6, 50)).astype(float)
half = rows.sum(axis=1) // 2
bounds = np.zeros(50), np.ones(50)
solver = highs.new_solver(np.zeros(50), sparse.csr_matrix(rows), (half, half), bounds)
solver.changeColsIntegrality(50, np.arange(50, dtype=np.int32), np.ones(50, np.uint8))
# A shell starts background jobs with Ctrl-C ignored.
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, _thread.interrupt_main).start()
try:
    highs.run(solver)
except KeyboardInterrupt:
    time.sleep(1)
    print(threading.active_count())
"""


def output(code, **environment):
    command = [sys.executable, "-c", code]
    run = subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, timeout=120
    )
    assert not run.returncode, run.stderr
    return run.stdout.split()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_forked_process_solves_after_its_parent_has_used_highs_on_many_threads():
    assert output(FORK) == ["0"]


@pytest.mark.slow
def test_ctrl_c_stops_a_search():
    assert output(INTERRUPT) == ["1"]
