"""What an agent was trained on, and whether another task fits it."""

import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

from flexeh_gym import Site, Task, UnsupportedTaskError

# These share their wind, sun and loads, and differ in the price alone.
KINDRED = {"paper-price": "paper"}


def _plain(value: Any) -> Any:
    return json.loads(json.dumps(value))


def differences(then: Any, now: Any, name: str = "") -> Iterator[str]:
    """Each value that differs between two nested records, as "name is new, not old"."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key in {**then, **now}:
            yield from differences(then.get(key), now.get(key), f"{name}.{key}" if name else key)
    elif then != now:
        yield f"{name} is {now!r}, not {then!r}"


@dataclass(frozen=True)
class Origin:
    """The task that an agent was trained on. `fingerprint` is that of its single days."""

    name: str
    base: str
    fingerprint: str
    periods: int
    days: int
    hub: dict[str, Any]
    fields: list[str]
    scales: list[float]

    @classmethod
    def of(cls, task: Task, observe_envelope: bool) -> "Origin":
        """The origin of an agent that trains on `task`."""
        layout = Site.of(task, observe_envelope).layout
        return cls(
            task.name,
            task.base,
            replace(task, days=1).fingerprint,
            task.periods,
            task.days,
            _plain(asdict(task.hub)),
            list(layout.names),
            list(layout.scales),
        )

    def check(self, agent: str, site: Site, transfer: bool) -> None:
        """Refuse a site where the agent's actions would mean nothing.

        `transfer` lets another hub or kind of day pass, but never other observations.
        """
        reason = None
        if list(site.layout.names) != self.fields:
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
        elif changes := list(differences(self.hub, _plain(asdict(site.hub)), "hub")):
            reason = "; ".join(changes[:3])
        elif list(site.layout.scales) != self.scales:
            reason = "the observation's fields are in other units"
        elif KINDRED.get(site.base, site.base) != KINDRED.get(self.base, self.base):
            reason = f"its days are of the kind {site.base!r}, not {self.base!r}"
        if reason:
            raise UnsupportedTaskError(
                f"{agent} was trained on {self.name}, and this task does not fit it: {reason}. "
                "Train an agent for it with `flexeh train`."
            )
