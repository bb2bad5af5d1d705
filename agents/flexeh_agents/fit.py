"""What an agent was trained on, and whether another task fits it."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from flexeh_gym import FlexEHError, Hub, Site, Task, UnsupportedTaskError, load_task
from flexeh_gym.hub.layout import ACTION_MODES
from flexeh_gym.hub.settings import as_dict, changed_settings
from flexeh_gym.policies.core.seen_days import SeenDays
from flexeh_gym.tasks.load import TaskLike, is_named

# These share their wind, sun and loads, and differ in the price alone.
KINDRED = {"paper-price": "paper"}


def source_of(task: TaskLike) -> str | None:
    """The name or absolute path that loads `task` again, or None for one made in Python."""
    if isinstance(task, Task):
        return None
    return str(task if is_named(task) else Path(task).resolve())


@dataclass(frozen=True)
class Origin:
    """The task that an agent was trained on. `fingerprint` is that with one-day episodes."""

    name: str
    base: str
    fingerprint: str
    periods: int
    days: int
    hub: dict[str, Any]
    fields: list[str]
    scales: list[float]
    readings: str = "present"

    @classmethod
    def of(cls, task: Task, observe_envelope: bool, **extras: Any) -> "Origin":
        """The origin of an agent that trains on `task`."""
        layout = Site.of(task, observe_envelope, **extras).layout
        return cls(
            task.name,
            task.base,
            replace(task, days=1).fingerprint,
            task.periods,
            task.days,
            json.loads(json.dumps(as_dict(task.hub, every=True))),
            list(layout.names),
            list(layout.scales),
            task.readings,
        )

    def record(self) -> dict[str, Any]:
        """Plain data for a file. `readings` is omitted at its default, as in earlier releases."""
        return {k: x for k, x in asdict(self).items() if (k, x) != ("readings", "present")}

    def count_actions(self, action_mode: str) -> int:
        """The size of an action on the hub that the agent was trained on."""
        hub = self.hub
        converters = hub.get("converters", {}).values()
        devices = [*hub.values(), *converters, *hub.get("connections", {}).values()]
        further = sum(
            device.get(key) not in (None, [])
            for device in devices
            if isinstance(device, dict)
            for key in ("commitment", "ramp_mw_per_hour", "demand_charges")
        )
        pump = action_mode == "full" and "cop" in self.fields
        stocks = sum(len(hub.get(table, {})) for table in ("stores", "flexible_loads", "buildings"))
        return len(ACTION_MODES[action_mode]) + pump + stocks + further

    def seen_days(self, source: str | None) -> SeenDays | None:
        """The training days, if the task is built in or can still be loaded from `source`."""
        for name in filter(None, (source, self.base)):
            with suppress(FlexEHError, OSError):
                if seen := SeenDays.of_training(load_task(name), self.fingerprint):
                    return seen
        return None

    def hub_changes(self, hub: Hub) -> list[str]:
        """How `hub` differs from the hub that the agent was trained on."""
        # Outages change no device, so an agent trained without them can be scored with them.
        then: dict[str, Any] = self.hub | {"outages": {}}
        return list(map(str, changed_settings(then, replace(hub, outages={}), "hub")))

    def view(self, site: Site) -> tuple[np.ndarray, np.ndarray]:
        """The columns of the agent's fields in a site's observation, and a factor for each.

        On the agent's own hub, the factors convert to the scales used in training. On another hub,
        and for a compact observation, they are 1, so the fields stay relative to the hub's size.
        """
        columns = np.array([site.layout.index(name) for name in self.fields])
        now, then = np.array(site.layout.scales)[columns], np.array(self.scales)
        convert = (then > 0) & ("time" in self.fields and not self.hub_changes(site.hub))
        return columns, np.divide(now, then, out=np.ones_like(now), where=convert).astype("f4")

    def rank(self, site: Site, fingerprint: str) -> tuple[bool, ...]:
        """A sort key for how closely a site matches this origin, for agents with several."""
        alike = self.periods == site.periods, self.base == site.base
        return self.fingerprint == fingerprint, *alike, not self.hub_changes(site.hub)

    def has_fields_of(self, site: Site) -> bool:
        """Whether the site has the agent's fields, and no others but envelopes and outages."""
        unmet = set(site.outage_series) - set(self.fields)
        layouts = site.layout.names, site.layout.without_envelope
        return self.fields in [[name for name in names if name not in unmet] for names in layouts]

    def check(self, agent: str, site: Site, transfer: bool, any_hub: bool = False) -> None:
        """Raise `UnsupportedTaskError` if the site differs too much from the training task.

        `transfer` allows another hub, time step or kind of day, but never other observed fields.
        `any_hub` allows another hub only.
        """
        reason = None
        if not self.has_fields_of(site):
            odd = sorted(set(self.fields) ^ set(site.layout.names))
            detail = f"only one has {odd[0]!r}" if odd else "their order differs"
            reason = (
                f"its observation layout of {len(self.fields)} fields is not this one of "
                f"{len(site.layout.names)}: {detail}"
            )
        elif transfer:
            return
        elif site.periods != self.periods:
            reason = f"the step is {1440 // site.periods} minutes, not {1440 // self.periods}"
        elif not any_hub and (changes := self.hub_changes(site.hub)):
            reason = "; ".join(changes[:3])
        elif KINDRED.get(site.base, site.base) != KINDRED.get(self.base, self.base):
            reason = f"its days are of the kind {site.base!r}, not {self.base!r}"
        if reason:
            raise UnsupportedTaskError(
                f"{agent} was trained on {self.name}, and this task does not fit it: {reason}. "
                "Train an agent for it with `flexeh train`."
            )
