"""The file that `flexeh eval --json` writes."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from flexeh_gym.evaluation.floor.bound import Floor
from flexeh_gym.evaluation.hindsight import Hindsight
from flexeh_gym.evaluation.remarks import NO_REGRET
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import finite_or_none
from flexeh_gym.files import formats
from flexeh_gym.tasks.task import Task


def summary_of(
    task: Task,
    split: str,
    seed: int,
    optimum: Hindsight,
    results: Mapping[str, Result],
    failures: Mapping[str, Exception],
    no_stores: bool = False,
    draws: int = 1,
    floor: Floor | None = None,
) -> dict[str, Any]:
    """Several policies' results on the same episodes, with one list entry an episode."""
    first = next(iter(results.values()), None)
    shared = first.shared_remarks if first else ()
    document: dict[str, Any] = {
        "format": formats.EVALUATION.number,
        "version": version("flexeh-gym"),
        "task": task.label,
        "task_fingerprint": task.fingerprint,
        "split": split,
        "days": task.days,
        "draws": draws,
        "step_minutes": task.step_minutes,
        "seed": seed,
        "shortage_price": task.shortage_price,
        "remarks": list(shared),
        "ranked_by": "excess_cost" if NO_REGRET in shared else "regret_pct",
        "idle_cost": first.idle_cost.tolist() if first else None,
        "episodes": task.labels(split, task.indices(split, len(optimum.cost) // draws, draws)),
        "hindsight": {
            "cost": optimum.cost.tolist(),
            "gap": optimum.gap.tolist(),
            "attainable": optimum.attainable.tolist(),
            "unserved_mwh": optimum.unserved_mwh.tolist(),
            "fallbacks": optimum.fallbacks,
        },
        "policies": {name: result.summary() for name, result in results.items()},
        "failures": {name: str(error) for name, error in failures.items()},
    }
    if task.named_currency:
        document["currency"] = task.currency
    for total in "co2_t", "missed_mwh", "discomfort_kh":
        if (sums := getattr(optimum, total)) is not None:
            document["hindsight"][total] = sums.tolist()
    for name, result in results.items() if no_stores else ():
        document["no_store_cost"] = result.no_stores.cost.tolist()
        saving = finite_or_none(result.no_store_saving_pct)
        document["policies"][name]["no_store_saving_pct"] = saving
    if floor:
        document["floor"] = floor.summary()
        for name, result in results.items():
            value, ends = floor.avoidable(result)
            document["policies"][name] |= {
                "avoidable_pct": finite_or_none(value),
                "avoidable_ci_pct": [finite_or_none(end) for end in ends],
                "charged_cost": floor.charged_cost(result).tolist(),
            }
    return document


def as_json(document: Mapping[str, Any]) -> str:
    """The text of a summary's file."""
    return json.dumps(document, indent=1, allow_nan=False) + "\n"
