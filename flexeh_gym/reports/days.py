"""The data of the report's day viewer: which days it shows, and their series."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from flexeh_gym.errors import FlexEHError
from flexeh_gym.evaluation.hindsight import hindsight_log, search_seconds
from flexeh_gym.evaluation.losses import period_losses, states_before
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import percentage
from flexeh_gym.files.cache import cached_arrays
from flexeh_gym.files.fingerprint import fingerprint
from flexeh_gym.hub.flows import flows_of, label_of, layers, peaks_on
from flexeh_gym.hub.quantities import Field
from flexeh_gym.hub.settings import as_tuple
from flexeh_gym.leaderboard import Row, wording
from flexeh_gym.planning.envelope import planning_version, schedule
from flexeh_gym.tasks.task import Task

# Losses need one solve per period over the rest of the episode, so the time grows quadratically.
MAX_EXPLAINED_PERIODS = 300


class SeriesPool:
    """Rounded series, each stored once: loads, envelopes and hindsight recur in many days."""

    def __init__(self) -> None:
        self._indices: dict[tuple[float, ...], int] = {}

    def add(self, values: np.ndarray, digits: int) -> int:
        """Round and store `values`, and return their index in `series`."""
        rounded = np.round(values, digits).tolist()
        key = tuple(int(value) if value.is_integer() else value for value in rounded)
        return self._indices.setdefault(key, len(self._indices))

    @property
    def series(self) -> list[tuple[float, ...]]:
        """All series, in the order of their indices."""
        return list(self._indices)


def _digits(scale: float) -> int:
    """Decimals that show a quantity of this size to about four figures."""
    return max(0, 3 - int(np.floor(np.log10(scale))))


def _seconds(result: Result) -> float:
    """The time limit for an episode's period losses, which is that for its hindsight."""
    task, limit = result.task, result.time_limit
    if not task.fields.mixed_integer or (limit is None and task.days == 1):
        return np.inf
    return search_seconds(task.days, limit)


def _losses(result: Result, episode: int, log: Mapping[str, np.ndarray]) -> np.ndarray:
    task, index = result.task, result.index(episode)
    problem = as_tuple(task.hub), task.shortage_price, task.step_hours
    trajectory = [log["cost"], *(log.get(field.name) for field in task.fields.states)]
    optimum = result.hindsight.cost[episode]
    key = fingerprint(
        planning_version(), problem, task.episode(result.split, index).actual, trajectory, optimum
    )
    solve = partial(period_losses, task, result.split, index, log, optimum)
    return cached_arrays("losses", key, lambda: {"losses": solve(seconds=_seconds(result))})[
        "losses"
    ]


def _bands(result: Result, episode: int, log: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each day's envelopes, planned from the levels that the policy had at its midnight."""
    task = result.task
    midnights = states_before(task, log)[:: task.periods]
    days = zip(task.episode(result.split, result.index(episode)).forecasts, midnights, strict=True)
    envelopes = [
        schedule(task.hub, day, task.envelope, state=state, load_mw=task.load_mw)
        for day, state in days
    ]
    names = ["renewable", *(name for name in _store_fields(task) if hasattr(envelopes[0], name))]
    return {name: np.hstack([getattr(found, name) for found in envelopes]) for name in names}


def _store_fields(task: Task) -> list[str]:
    return [name for level in task.fields.levels for name in (f"{level.owner}_power", level.name)]


def _prices(task: Task) -> list[str]:
    """The grid's price, and the others that the task gives."""
    return ["price", *(name for name in task.series if name.endswith("_price"))]


def _stock_data(level: Field) -> dict[str, Any]:
    """A store's or building's names, initial level and chart range (None for automatic)."""
    ends = [min(level.low, 0.0), level.high]
    return {
        "name": level.owner,
        "level": level.name,
        "label": label_of(level.owner),
        "title": "temperature (°C)" if level.kind == "temperature" else "level (MWh)",
        "start": level.default,
        "range": ends if np.isfinite(ends).all() else None,
    }


def hub_data(task: Task) -> dict[str, Any]:
    """What the day viewer needs to know of a task."""
    hub = task.hub
    return {
        "hours": task.step_hours,
        "carriers": [
            {"name": c, "label": label_of(c), "layers": layers(hub, c), "peaks": peaks_on(hub, c)}
            for c in hub.carriers
        ],
        "stores": [_stock_data(level) for level in task.fields.levels if level.scale],
        "prices": [(name, label_of(name)) for name in _prices(task) if name in task.fields.info],
    }


def shown_days(row: Row) -> Iterator[tuple[str, Result, int]]:
    """A row's worst and median episode by excess cost, from its median training seed."""
    by_regret = sorted(row.results, key=lambda result: result.cost.sum())
    result = by_regret[len(by_regret) // 2]
    order = np.argsort(result.excess_cost, kind="stable")
    yield "Worst", result, int(order[-1])
    if len(order) > 2:
        yield "Median", result, int(order[len(order) // 2])


def day_data(row: Row, kind: str, result: Result, episode: int, pool: SeriesPool) -> dict[str, Any]:
    """One episode for the day viewer, with each series given as its index in `pool`."""
    task, log = result.task, result.log(episode)
    best = hindsight_log(task, result.split, result.index(episode), time_limit=result.time_limit)
    hub, periods = task.hub, len(log["cost"])
    power = _digits(task.fields.unit_mw)
    money = _digits(task.fields.unit_mw * task.unit_price * task.step_hours) + 2

    def pooled(flows: Mapping[str, np.ndarray]) -> dict[str, int]:
        powers = ["renewable", *(f"{carrier}_load" for carrier in hub.carriers), *task.billing]
        powers += [*_store_fields(task), *(flow.name for flow in flows_of(hub))]
        digits = dict.fromkeys(powers, power) | dict.fromkeys(_prices(task), 2)
        return {name: pool.add(flows[name], n) for name, n in digits.items() if name in flows}

    excess, optimum = result.excess_cost[episode], result.hindsight.cost[episode]
    notes, losses, bands = [], None, {}
    if len(row.results) > 1:
        seed = row.training_seeds[row.results.index(result)]
        notes.append(f"This is training seed {seed}, the median by regret.")
    if not result.hindsight.attainable[episode]:
        notes.append("Hindsight is only a lower bound here. The charts show a replay of its plan.")
    # If units switch, each solve is mixed-integer, and its time grows quickly with their number.
    if periods * max(len(task.fields.binary), 1) ** 2 > MAX_EXPLAINED_PERIODS:
        notes.append("Losses of such an episode are slow to compute: use Result.losses.")
    else:
        try:
            losses = pool.add(_losses(result, episode, log), money)
        except FlexEHError as error:
            notes.append(f"Its losses could not be computed: {error}")
    if periods <= MAX_EXPLAINED_PERIODS and (result.action_mode == "quantile" or not hub.general):
        try:
            bands = _bands(result, episode, log)
        except FlexEHError as error:
            notes.append(f"It has no envelope: {error}")
    regret = percentage(excess, optimum, result.accuracy)
    share = f", a regret of {wording.percent(regret)}%" if np.isfinite(regret) else ""
    sums = [
        f"{'−' if x <= -0.005 else ''}{task.money_prefix}{wording.figure(abs(x))}"
        for x in (result.cost[episode], optimum, excess)
    ]
    summary = f"Cost {sums[0]} against {sums[1]} in hindsight: {sums[2]} lost{share}."
    return {
        "kind": kind.lower(),
        "name": f"{kind}: {result.label(episode)}",
        "summary": " ".join([summary, *notes]),
        "losses": losses,
        "behind": pool.add(np.cumsum(log["cost"] - best["cost"]), money)
        if losses is None
        else None,
        "policy": pooled(log),
        "hindsight": pooled(best),
        "bands": {name: [pool.add(end, power) for end in band] for name, band in bands.items()},
    }
