"""One run from start to end: learn a stage, validate, write a checkpoint."""

import time
from collections.abc import Callable
from contextlib import closing, nullcontext

import numpy as np

from flexeh_agents.agent_file import agent_of, write_agent
from flexeh_agents.fit import Origin
from flexeh_agents.runs import BOARD, CHECKPOINTS, CURVE, RECORD, STATE, best_point
from flexeh_agents.settings import rules_of
from flexeh_agents.training.adp import AdpLearner
from flexeh_agents.training.apg import ApgLearner
from flexeh_agents.training.board import TensorBoardLog
from flexeh_agents.training.folder import clear, locked_run
from flexeh_agents.training.imitation import actor_frozen, demonstrations, imitate
from flexeh_agents.training.learner import Learner, denormals_flushed, exclusive_torch
from flexeh_agents.training.plan import Progress, TrainingPlan
from flexeh_agents.training.validation import Validation, mean_scores
from flexeh_gym import FlexEHError, InputError
from flexeh_gym.files.formats import TRAINING_RUN, Record
from flexeh_gym.policies.core.seen_days import SeenDays

# What an agent's file keeps of `run.json`.
_KEPT = ("algorithm", "seed", "settings", "command", "versions")
# The learners that are not those of Stable-Baselines3.
_OWN: dict[str, type] = {"apg": ApgLearner, "adp": AdpLearner}


class _Training:
    """A learner and its curve. Nothing is written before `run`."""

    def __init__(self, plan: TrainingPlan, resume: bool) -> None:
        self.plan, self.record, self._clock = plan, plan.record(), time.process_time()
        observed = rules_of(plan.settings).observed
        observed["observe_outages"] |= plan.algorithm == "adp"
        self.origin, *further = (Origin.of(task, **observed) for task in plan.tasks)
        self.family = {"further_origins": [one.record() for one in further]} if further else {}
        self.seen = SeenDays.joined(
            SeenDays.of(t, "train", "validation") for t in plan.tasks
        ).record()
        self.learner: Learner | ApgLearner | AdpLearner = _OWN.get(plan.algorithm, Learner)(plan)
        self.validations = list(map(Validation, plan.tasks))
        self.curve: list[Record] = []
        if resume:
            self._restore()
            return
        self.baselines = {
            n: mean_scores([each.of_baseline(n) for each in self.validations])
            for n in plan.settings["baselines"]
        }
        if isinstance(self.learner, Learner) and plan.settings["warm_start"]:
            imitate(self.learner, *demonstrations(plan))

    def _restore(self) -> None:
        path = self.plan.folder / STATE
        stored, arrays = TRAINING_RUN.read_archive(path)
        try:
            self.plan.check_same(stored["run"])
            self.record, self.curve = stored["run"], stored["points"]
            self.baselines = stored["baselines"]
            self._clock -= self.curve[-1]["cpu_seconds"]
            self.learner.restore(arrays)
        except (KeyError, IndexError, RuntimeError) as error:
            raise InputError(f"Cannot resume from {path}: it is damaged ({error!r}).") from None

    def _write_curve(self) -> None:
        TRAINING_RUN.write_record(
            self.plan.folder / CURVE, {"baselines": self.baselines, "points": self.curve}
        )

    def _checkpoint(self, figures: dict[str, float]) -> None:
        folder, network = self.plan.folder, self.learner.network()
        record = {name: self.record[name] for name in _KEPT} | self.family
        agent = agent_of(network, self.origin, record)
        scores = mean_scores([each.of_agent(agent) for each in self.validations])
        steps, seconds = self.learner.steps, time.process_time() - self._clock
        point = {"steps": steps, "cpu_seconds": round(seconds, 2), **scores, "train": figures}
        self.curve.append(point)
        record |= {"steps": steps, "validation": scores, "seen": self.seen}
        for name in ("best", "last") if best_point(self.curve) is point else ("last",):
            write_agent(folder / CHECKPOINTS[name], network, self.origin, record)
        stored = {"run": self.record, "baselines": self.baselines, "points": self.curve}
        TRAINING_RUN.write_archive(folder / STATE, stored, self.learner.state())
        self._write_curve()

    def _learn(self, stage: int, tick: Callable[[int], object]) -> dict[str, float]:
        learner, plan = self.learner, self.plan
        hold = plan.settings.get("warm_start") and stage == 1 and len(plan.marks) > 2
        held = (
            actor_frozen(learner.model) if hold and isinstance(learner, Learner) else nullcontext()
        )
        try:
            with held, denormals_flushed():
                figures = learner.learn(stage, tick)
        except InputError:
            # The environment refuses a NaN action; the weights say whether that was the cause.
            self._check_finite()
            raise
        self._check_finite()
        return figures

    def _check_finite(self) -> None:
        if not all(np.isfinite(array).all() for array in self.learner.network().arrays().values()):
            raise FlexEHError(
                f"Training diverged after {self.learner.steps:,} steps: lower "
                f"learning_rate or reward_gain. The checkpoints in {self.plan.folder} are intact."
            ) from None

    def run(self, progress: Progress | None) -> None:
        plan, marks = self.plan, self.plan.marks

        def tick(steps: int) -> None:
            if progress:
                progress(plan.seed, steps, marks[-1], self.curve[-1])

        if self.curve:
            self._write_curve()
        else:
            clear(plan.folder)
            TRAINING_RUN.write_record(plan.folder / RECORD, self.record)
            self._checkpoint({})
        with closing(TensorBoardLog(plan.folder / BOARD, self.baselines)) as board:
            for point in self.curve:
                board.add(point)
            tick(self.curve[-1]["steps"])
            for stage in range(len(self.curve), len(marks)):
                self._checkpoint(self._learn(stage, tick))
                board.add(self.curve[-1])
                tick(marks[stage])


def run_plan(plan: TrainingPlan, overwrite: bool = False, progress: Progress | None = None) -> None:
    """Train to the end, from the folder's last checkpoint unless `overwrite`."""
    with exclusive_torch(), locked_run(plan.folder):
        _Training(plan, not overwrite and (plan.folder / STATE).exists()).run(progress)
