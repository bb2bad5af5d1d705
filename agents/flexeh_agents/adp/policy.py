"""The agent that dispatches by a learned cost to go."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flexeh_agents.adp.decision import CostToGo, Decider
from flexeh_agents.adp.inputs import series_names, series_table
from flexeh_agents.adp.sites import for_site
from flexeh_agents.adp.value import Units, ValueNetwork, context
from flexeh_agents.agent import Agent
from flexeh_gym import DayAhead, HubState, InputError, PeakOutlook, Site, TrainingDays
from flexeh_gym.policies.core.peaks import PeakValues

# The number of linear pieces in a store's power range on either side of idle.
_STEPS = 2


class AdpAgent(Agent):
    """Takes the decision that minimises the period's cost plus the learned cost to go.

    It keeps the day's forecast errors so far, which are inputs of the value network.
    """

    model_based = observe_outages = True
    _network: ValueNetwork

    def _check_network(self) -> None:
        if self.action_mode != "storage":
            raise ValueError(f"a cost to go cannot act in the mode {self.action_mode!r}")

    def _ignores_price(self) -> bool:
        return False

    def prepare(self, site: Site, training: TrainingDays) -> None:
        """Check that the task fits the agent, and set up the dispatch of a period."""
        super().prepare(site, training)
        self._value = replace(self._network, units=self._units_for(site, training))
        self._decide = Decider(site, self._value.units.peak_sizes, _STEPS)
        self._outlook = PeakOutlook(site, training)

    def _units_for(self, site: Site, training: TrainingDays) -> Units:
        """The network's scaling, adapted to the site's own sizes."""
        units, origin = self._network.units, self._origin
        # Outages that were absent in training add columns to the site's tables. Skip those.
        unmet = set(site.outage_series) - set(origin.fields)
        columns = np.flatnonzero([name not in unmet for name in series_names(site)])
        units = replace(units, series=columns[units.series])
        if units.sizes is not None:
            return for_site(units, site, training.usual_sizes)
        if not origin.hub_changes(site.hub):
            return units
        now = dict(zip(site.layout.names, site.layout.scales, strict=True))
        scales = zip(origin.fields, origin.scales, strict=True)
        ratios = {name: now[name] / then for name, then in scales if then}
        return for_site(units, site, ratios, units.peak_sizes * ratios["power_load"])

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Version 0.3.0 played every site in the network's own units.
        vars(self).update({"_value": state["_network"], **state})

    def start_days(self, days: Sequence[DayAhead]) -> None:
        """Store each row's forecast, peak levels and remaining days."""
        super().start_days(days)
        self._forecast = np.array([series_table(self.site, day.forecast) for day in days])
        self._actual = self._forecast.copy()
        self._peak_values = [self._outlook.values(day) for day in days]
        # The agent looks no further ahead than its training episodes were long.
        days_left = np.array([self.site.days - 1 - day.day for day in days])
        self._days_left = days_left.clip(0, self._origin.days - 1)

    def _read(self, obs: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The period, the series and the state in observations of the days in `rows`."""
        now = self.site.read(obs)
        period = now["period"]
        ahead = dict(zip(series_names(self.site), self._forecast[rows, period].T, strict=True))
        return period, series_table(self.site, ahead | now), self._decide.vectors.of_values(now)

    def _cost_to_go(self, rows: np.ndarray, actual: np.ndarray, period: np.ndarray) -> CostToGo:
        network, left = self._value, self._days_left[rows]
        inputs = network.units.known(self._forecast[rows], actual, period[:, None], left)
        ends = (period == self.site.periods - 1) & (left == 0)
        contexts = context(network.weights, inputs[:, 0])
        return network.cost_to_go(self._decide.vectors, contexts, ends)

    def _seen(self, obs: np.ndarray) -> tuple[np.ndarray, CostToGo]:
        """Record each row's observed series. Returns its series and state, and the cost to go."""
        if len(obs) != len(self.days):
            raise InputError(f"{self.name} plays {len(self.days)} episode(s), not {len(obs)}.")
        rows = np.arange(len(obs))
        if self._peak_values[0].levels_mw:
            obs = np.array([*map(PeakValues.raised, self._peak_values, obs)])
        period, series, state = self._read(obs, rows)
        self._actual[rows, period] = series
        return np.hstack([series, state]), self._cost_to_go(rows, self._actual, period)

    def act_batch(self, obs: np.ndarray) -> np.ndarray:
        """The action for each row."""
        wanted = self._decide(*self._seen(np.asarray(obs))).wanted
        actions, now = self.site.fields.action_for(wanted).astype(np.float32), self.site.read(obs)
        return self.site.following_the_load(now["power_load"] - now["renewable"], actions)

    def cost_to_go(self, obs: np.ndarray, states: HubState | Sequence[HubState]) -> np.ndarray:
        """What the episode is expected to cost from each state after this period's decision.

        Only differences between states are meaningful: each period's constant is left out.
        """
        parts = self._decide.vectors.of_states([states] if isinstance(states, HubState) else states)
        costs = self._seen(np.asarray(obs)[None])[1](parts[None], slice(None))[0]
        return costs[0] if isinstance(states, HubState) else costs

    def least_costs(
        self, obs: np.ndarray, changes: Mapping[str, np.ndarray], states: Sequence[HubState]
    ) -> np.ndarray:
        """The least cost from this period on, under alternative series and states.

        Returns one row for each value of the series in `changes`, and one column for each of the
        `states`. The computation of the floor calls this before `act`.
        """
        rows = np.zeros(len(next(iter(changes.values()))), int)
        period, series, _ = self._read(np.tile(obs, (len(rows), 1)), rows)
        for name, values in changes.items():
            series[:, series_names(self.site).index(name)] = values
        actual, parts = self._actual[rows], self._decide.vectors.of_states(states)
        actual[:, period[0]] = series
        cost, owner = (
            self._cost_to_go(rows, actual, period),
            np.arange(len(rows)).repeat(len(parts)),
        )
        slots = np.hstack([series[owner], np.tile(parts, (len(rows), 1))])
        best = self._decide(slots, lambda after, which: cost(after, owner[which]))
        return (best.cost + best.value).reshape(len(rows), -1)
