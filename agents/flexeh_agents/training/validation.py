"""Scores on validation days, which choose the best checkpoint."""

from dataclasses import replace

import numpy as np

from flexeh_agents.agent import Agent
from flexeh_agents.settings import rules_of
from flexeh_gym import Site, Task, TrainingDays, evaluate, hindsight
from flexeh_gym.evaluation.episodes import TOTALS, play
from flexeh_gym.evaluation.statistics import finite_or_none, ratio, share_pct
from flexeh_gym.files.formats import Record

_SPLIT = "validation"


def mean_scores(each: list[Record]) -> Record:
    """The scores of a single task, or the means over several with each one's under `tasks`."""
    if len(each) == 1:
        return each[0]
    means = {name: np.array([scores[name] for scores in each], float).mean() for name in each[0]}
    return {name: finite_or_none(mean) for name, mean in means.items()} | {"tasks": each}


class Validation:
    """Scores checkpoints on validation days. Unlike `evaluate`, it loads hindsight only once."""

    def __init__(self, task: Task) -> None:
        self._task, self._optimum = task, hindsight(task, _SPLIT).cost

    def _scores(self, totals: dict[str, np.ndarray]) -> Record:
        scores = {
            "cost": totals["cost"].mean(),
            "regret_pct": 100 * ratio(totals["cost"] - self._optimum, self._optimum),
            "spill_pct": share_pct(totals["spilled_mwh"], totals["renewable_mwh"]),
            "unserved_mwh": totals["unserved_mwh"].mean(),
        }
        return {name: finite_or_none(x) for name, x in scores.items()}

    def of_agent(self, agent: Agent) -> Record:
        """The scores of a checkpoint, with `cost_over_draws` if there are several draws."""
        task, settings = self._task, agent.record["settings"]
        rules = replace(rules_of(settings), shaping=False, observe_outages=agent.observe_outages)
        _, (noise_key,) = task.locate(_SPLIT, 0)
        draws = settings.get("validation_draws", 1) if noise_key >= 0 else 1
        agent.prepare(Site.of(task, guard=rules.guard, **rules.observed), TrainingDays(task))
        totals = play(agent, task, rules, _SPLIT, 0, task.indices(_SPLIT, draws=draws)).totals
        scores = self._scores({name: values[::draws] for name, values in totals.items()})
        return scores | ({"cost_over_draws": totals["cost"].mean()} if draws > 1 else {})

    def of_baseline(self, name: str) -> Record:
        """The scores of any policy, with the guard as it declares."""
        result = evaluate(name, self._task, _SPLIT)
        return self._scores({total: getattr(result, total) for total in TOTALS})
