import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack

import pytest

from flexeh_agents import read_run, train_seeds
from flexeh_gym import InputError

SEEDS = [0, 1, 2]


@pytest.fixture(scope="module")
def local(tiny, tmp_path_factory):
    return train_seeds("ppo", out=tmp_path_factory.mktemp("seeds"), seeds=SEEDS, **tiny["ppo"])


def assert_same(runs, others, weights):
    for run, other in zip(runs, others, strict=True):
        assert run.finished
        assert [p["cost"] for p in run.curve] == [p["cost"] for p in other.curve]
        assert weights(run.folder / "best.npz") == weights(other.folder / "best.npz")
        assert list(run.folder.glob("tensorboard/agent/events*"))


@pytest.mark.slow
def test_each_seed_is_the_run_that_it_would_be_alone(local, tiny_runs, weights):
    assert [(run.seed, run.folder.name) for run in local] == [(s, f"seed-{s}") for s in SEEDS]
    assert_same(local[:1], [tiny_runs["ppo"]], weights)
    with pytest.raises(InputError, match="runs inside it, such as .*seed-0"):
        read_run(local[0].folder.parent)


@pytest.mark.slow
def test_finished_seeds_are_kept_and_processes_give_the_same(local, tiny, tmp_path, weights):
    (first,) = train_seeds("ppo", out=tmp_path, seeds=[0], **tiny["ppo"])
    written = (first.folder / "state.npz").stat().st_mtime_ns
    runs = train_seeds("ppo", out=tmp_path, seeds=SEEDS, workers=2, resume=True)
    assert (first.folder / "state.npz").stat().st_mtime_ns == written
    assert_same(runs, local, weights)


@pytest.mark.parametrize("seeds", [[], [1, 1], [-1], 3])
def test_bad_seeds_are_refused(seeds, rl, tmp_path):
    with pytest.raises(InputError, match="seed"):
        train_seeds("ppo", out=tmp_path, seeds=seeds)


@pytest.mark.slow
def test_a_cluster_gives_the_same_though_a_worker_is_killed(local, tiny, tmp_path, weights):
    distributed = pytest.importorskip("distributed", reason="needs the cluster extra")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    with ExitStack() as stack:
        cluster = stack.enter_context(distributed.LocalCluster(n_workers=0, **loopback))
        workers = {}
        for name in "ab":
            (scratch := tmp_path / name).mkdir()
            command = [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny"]
            command += ["--host", "127.0.0.1", "--no-dashboard", "--nthreads", "2"]
            workers[scratch] = subprocess.Popen(
                [*command, cluster.scheduler_address],
                env=os.environ | {"TMPDIR": str(scratch)},
                stderr=subprocess.DEVNULL,
            )
            stack.callback(workers[scratch].wait)
            stack.callback(workers[scratch].kill)
        with distributed.Client(cluster) as client:
            client.wait_for_workers(2, timeout=120)
        done, killed = threading.Event(), []

        def kill_the_first_to_train():
            while not (done.is_set() or killed):
                for scratch, worker in workers.items():
                    runs = scratch.glob("flexeh-run-*")
                    if not killed and any((run / "state.npz").exists() for run in runs):
                        worker.kill()
                        killed.append(worker)
                time.sleep(0.005)

        killer = threading.Thread(target=kill_the_first_to_train)
        killer.start()
        stack.callback(killer.join)
        stack.callback(done.set)
        runs = train_seeds(
            "ppo",
            out=tmp_path / "runs",
            seeds=SEEDS,
            scheduler=cluster.scheduler_address,
            **tiny["ppo"],
        )
    assert killed
    assert_same(runs, local, weights)
