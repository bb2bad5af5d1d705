"""The day-ahead plan that the envelope builds on: commitment, and further devices' flows."""

import numpy as np

from flexeh_gym.hub import Hub, HubState
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.layout import Layout
from flexeh_gym.planning.commitment import commit, even_edges
from flexeh_gym.planning.node import hub_node
from flexeh_gym.planning.problem import Plan, Problem
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.series import Forecast

Arrays = dict[str, np.ndarray]


def _further_supply(hub: Hub, plan: Plan, state: HubState, carrier: str) -> np.ndarray:
    """The net MW of `carrier` that the further devices give in each period of a plan."""
    further = {*hub.converters, *dict(hub.stores), *hub.connections, *hub.demands}
    forecast = plan.conditions
    total, may_run = np.zeros(len(forecast)), Vectors(plan.tree, forecast, state).may_run
    for unit in plan.tree.node.units:
        on = plan.on[:, unit.switch] if unit.switch >= 0 else may_run[unit]
        total += on * value_of(unit.part.while_on.get(carrier, 0.0), forecast)
    for variable in (v for p in hub.statements(0.0) if p.name in further for v in p.variables):
        total += plan.mw([variable.name])[:, 0] * value_of(
            variable.flows.get(carrier, 0.0), forecast
        )
    return total


def plan_on_forecast(fields: Layout, forecast: Forecast, state: HubState) -> tuple[Arrays, Arrays]:
    """Plan on the forecast. Returns inputs for problem (7), and fields for the `Envelope`."""
    hub, periods, hours = fields.hub, len(forecast), 24 / len(forecast)
    links = hub.all_connections.items()
    dearest = max(np.abs(link.costs(n, hub.co2_price)[0](forecast)).max() for n, link in links)
    unit = hub.unit_price(0.0, dearest)
    rates = (name for name in fields.billing if name.endswith("_rate"))
    dearest += sum(getattr(forecast, name).max() for name in rates) / hours
    # Any price well above all others makes the plan serve what load it can.
    shortage = 100 * unit * 2 ** np.ceil(np.log2(max(dearest / unit, 1.0)))
    node, on = hub_node(fields, shortage, unit), np.ones((periods, 1), bool)
    if node.switches:
        on = commit(node, forecast, hours, even_edges(periods), state)
    chp_on = on[:, 0] | (not hub.switches)
    if not hub.general:
        return {"on": chp_on}, {"chp_on": chp_on}
    costs = (link.costs(n, hub.co2_price) for n, link in links if link.export_mw)
    resells = any(np.any(buying(forecast) + selling(forecast) < -1e-9) for buying, selling in costs)
    problem = Problem(node, (hours,) * periods, tolerance=1e-8, simplex=True)
    plan = problem.solve(forecast, state, on=on, either_or=resells)
    loads = {
        f"{carrier}_load": getattr(forecast, f"{carrier}_load")
        - _further_supply(hub, plan, state, carrier)
        for carrier in ("power", "heat")
    }
    return {"on": chp_on, **loads}, {"chp_on": chp_on, "plan": plan.actions}
