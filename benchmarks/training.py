"""What training costs: the environment's share of its time, and its memory.

python benchmarks/training.py [--task paper] [--algorithm ppo] [--steps N]
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

from flexeh_agents import DifferentiableHub, EnergyHubVecEnv, train
from flexeh_agents.settings import TRAINABLE
from flexeh_agents.training.adp import AdpLearner
from flexeh_agents.training.apg import ApgLearner
from flexeh_agents.training.learner import Learner


class Stopwatch:
    """Adds up the CPU time that is spent in some methods of a class."""

    def __init__(self, owner: type, *methods: str) -> None:
        self.seconds = 0.0
        for name in methods:
            setattr(owner, name, self._timed(getattr(owner, name)))

    def _timed(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **options: Any) -> Any:
            started = time.thread_time()
            result = method(*arguments, **options)
            self.seconds += time.thread_time() - started
            return result

        return timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="paper")
    parser.add_argument("--algorithm", default="ppo", choices=TRAINABLE)
    parser.add_argument("--steps", type=int, help="by default the tuned number")
    given = parser.parse_args()

    if given.algorithm == "apg":
        learning = Stopwatch(ApgLearner, "learn")
        environment = Stopwatch(DifferentiableHub, "step", "reset")
    elif given.algorithm == "adp":
        # It has no environment: playing includes its decisions.
        learning, environment = Stopwatch(AdpLearner, "learn"), Stopwatch(AdpLearner, "_play")
    else:
        learning = Stopwatch(Learner, "learn")
        # SB3's wrappers call the two halves of a step, never `step` itself.
        environment = Stopwatch(EnergyHubVecEnv, "step_async", "step_wait", "reset")
    changes = {"steps": given.steps} if given.steps else {}

    def progress(seed: int, steps: int, total: int, point: dict[str, Any]) -> None:
        if steps == 0:
            # Fitting the scaling steps an environment too, but is no part of learning.
            environment.seconds = 0.0

    with tempfile.TemporaryDirectory() as folder:
        run = train(given.algorithm, given.task, out=folder, progress=progress, **changes)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{given.algorithm} on {given.task}: {run.steps:,} steps")
    print(f"whole run            {run.curve[-1]['cpu_seconds']:8.1f} s of CPU")
    print(f"learning             {learning.seconds:8.1f} s")
    print(f"steps a second       {run.steps / learning.seconds:8,.0f}")
    print(f"environment's share  {environment.seconds / learning.seconds:8.1%} of learn")
    print(f"peak memory          {peak / (2**20 if sys.platform == 'darwin' else 2**10):8.0f} MiB")


if __name__ == "__main__":
    main()
