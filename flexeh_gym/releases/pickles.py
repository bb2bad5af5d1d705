"""Opening an attached agent or a controller that an earlier version pickled."""

from typing import Any

import numpy as np

from flexeh_gym.envs.batch import Batch
from flexeh_gym.policies.core.driver import Driver, Group
from flexeh_gym.policies.external.mirror import MirrorDriver
from flexeh_gym.policies.external.pass_through import PassThroughDriver
from flexeh_gym.policies.plant.calendar import Calendar
from flexeh_gym.policies.plant.measurements import Quantities
from flexeh_gym.policies.plant.memory import Measured, Memory
from flexeh_gym.policies.plant.runner import PolicyRunner


class _Attributes:
    """Holds the attributes of an object whose class is gone."""


Follower = _Cohort = Twin = Rehearsal = Watch = _Attributes


def _resume(driver: Driver, policies: list[Any], days: list[int]) -> None:
    """Resume one of `policies` in each environment of the batch, without restarting its day."""
    pairs = enumerate(zip(policies, days, strict=True))
    driver._groups = [Group(one, np.array([i]), np.ones(1, bool), day) for i, (one, day) in pairs]
    driver._idle = []


def attached(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of an `Attached`, from those of 0.2.0."""
    kept = {name: old[name] for name in ("policy", "env", "rules", "observe")}
    given, follower = (old["policy"], old["env"], old["_stack"]), old["_follower"]
    if follower is None:
        plain = PassThroughDriver(*given, old["_seed"])
        if old["_asked"] or old["_days"].max() >= 0:
            plain._last, plain._settled = plain._read(), True
            plain.whole = old["_asked"] and old["_rows"] is None
            if not plain.whole:
                _resume(plain, old["_rows"] or [old["policy"]], old["_days"].tolist())
        return kept | {"_driver": plain}
    driver = MirrorDriver(*given, old["rules"], old["_seed"], old["observe"])
    driver.batch, driver.obs = follower._twin.batch, follower._twin.obs
    driver._last, driver._answer, driver._idle = follower._last, follower._answer, follower._spare
    for cohort in dict.fromkeys(follower._cohorts.values()):
        playing = np.array([follower._cohorts.get(i) is cohort for i in cohort.lanes.tolist()])
        lanes = np.where(playing, cohort.lanes, cohort.lanes[playing][0])
        driver._groups.append(Group(cohort.policy, lanes, playing, cohort.day))
    return kept | {"_driver": driver}


def controller(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes of a `Controller`, from those of 0.2.0 or 0.3.0."""
    new = dict(old) if "_driver" in old else _controller_0_3(old)
    calendar = new.setdefault("_calendar", Calendar())
    runner = PolicyRunner(new["_task"], calendar, new.pop("_driver"), new.pop("_own_nominal"))
    runner.slot, runner.stale = new.pop("_slot"), new.pop("_stale", False)
    return new | {"_runner": runner}


def _controller_0_3(old: dict[str, Any]) -> dict[str, Any]:
    """The attributes that 0.3.0 had, from those of 0.2.0, which kept no past measurements."""
    task, batch, today = old["_task"], old["_batch"], []
    driver = Driver(old["policy"], Batch(task, old["_rules"], 1), old["_seed"])
    driver.batch = batch or driver.batch
    if old["_started"]:
        _resume(driver, [old["policy"]], [old["_day"]])
    quantities, expected = Quantities(task), dict(old["_expected"])
    forecast = batch and quantities.forecast(batch.task.forecast(0))
    if task.hub.switches and expected:
        expected["chp_hold"] = expected["hold"] * task.step_hours
    expected = {f.name: expected[f.name] for f in task.fields.states if expected}
    if old["_started"] and old["period"]:
        # If the day has to be replayed, the last period's forecast replaces its measurement.
        t = old["period"] - 1
        today = [Measured(t, {name: forecast[name][t] for name in quantities.names}, expected)]
    place = {"episode": old["_count"], "day": old["_day"], "period": old["period"]}
    memory = Memory(forecast=forecast, today=today, expected=expected, **place)
    kept = {name: old[name] for name in ("policy", "_task", "_own_nominal", "_slot")}
    return kept | {"_driver": driver, "_quantities": quantities, "_memory": memory}
