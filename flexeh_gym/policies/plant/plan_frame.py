"""A policy's plan as a table for an operator: one row a stage, under the names of `info`."""

from typing import TYPE_CHECKING

import numpy as np

from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.flows import flows_of
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.quantities import rated
from flexeh_gym.planning.links import final_peaks
from flexeh_gym.planning.problem import Plan
from flexeh_gym.policies.plant.import_targets import import_targets
from flexeh_gym.policies.plant.memory import Request
from flexeh_gym.policies.plant.runner import PeriodDecision
from flexeh_gym.tasks.task import Task

if TYPE_CHECKING:
    import pandas as pd

# For each name, one value for each node of a plan.
ByNode = dict[str, np.ndarray]


def _switches(plan: Plan) -> ByNode:
    """Whether each unit is on. One without a switch is on whenever enough of it is available."""
    found = {}
    for unit in plan.tree.node.units:
        part = unit.part
        if unit.switch >= 0:
            on = plan.on[:, unit.switch]
        else:
            share = 1.0 if part.available is None else value_of(part.available, plan.conditions)
            first = part.variables[0]
            on = np.full(plan.tree.count, share) * rated(first.high) >= rated(first.low)
        found[f"{part.name}_on"] = on.astype(float)
    return found


def _flows(plan: Plan) -> ByNode:
    """The flows, levels and switches."""
    node, conditions = plan.tree.node, plan.conditions
    found = dict(zip(node.names, plan.mw(node.names).T, strict=True)) | _switches(plan)
    for carrier in node.carriers:
        for kind in "unserved", "dumped":
            found[f"{kind}_{carrier}"] = found[f"{carrier}_{kind}"]
    for part in node.hub.parts:
        if part.stock:
            fills, empties = part.stock.inflow
            found[f"{part.name}_power"] = found[fills] - found[empties]
        for variable in part.variables:
            # The first carrier is the one that the variable itself is measured in.
            for carrier, factor in list(variable.flows.items())[1:]:
                output = value_of(factor, conditions) * found[variable.name]
                if while_on := part.while_on.get(carrier):
                    output = output + value_of(while_on, conditions) * found[f"{part.name}_on"]
                found[f"{part.name}_{carrier}"] = output
    return found


def _peaks_and_targets(task: Task, plan: Plan, flows: ByNode, decision: PeriodDecision) -> ByNode:
    """The highest import so far at each node's end, and the import targets.

    A planner treats the peak that it expects as already paid for, so its own peak variables are
    targets, not what a meter would show.
    """
    tree, series = plan.tree, vars(plan.conditions)
    planned, previous = final_peaks(tree, plan.columns, plan.conditions), tree.previous.toarray()
    at_end, values = {}, dict(series)
    for name, connection in task.hub.charged.items():
        allowance = np.full(tree.count, np.inf)
        for peak in connection.peaks(name):
            _, counts, resets = (series[key] > 0 for key in billing_series(peak))
            billed = np.where(counts, flows[f"{name}_import"], 0.0)
            before, after = np.zeros((2, tree.count))
            after[0] = decision.set_points[peak]
            for k in range(1, tree.count):
                before[k] = 0.0 if resets[k] else previous[k] @ after
                after[k] = max(before[k], billed[k])
            values[peak], at_end[peak] = before, after
            allowance = np.where(counts, np.minimum(allowance, planned[peak]), allowance)
        values[f"{name}_allowance"] = allowance
    return at_end | import_targets(task.hub, values)


def _times(task: Task, request: Request, hours_ahead: np.ndarray) -> "pd.Index":
    """The times that lie `hours_ahead` after the start of a request's period."""
    import pandas as pd

    hours = request.measured.period * task.step_hours + hours_ahead
    since_midnight = pd.to_timedelta(np.rint(60 * hours).astype(int), unit="min").rename("time")
    if request.date is None:
        return since_midnight + pd.Timedelta(days=request.day)
    standard = since_midnight + pd.Timestamp(request.date)
    if task.timezone is None:
        return standard
    return standard.tz_localize(task.calendar.standard_zone).tz_convert(task.timezone)


def plan_frame(task: Task, decision: PeriodDecision, series: tuple[str, ...]) -> "pd.DataFrame":
    """The plan behind a decision, with the site's `series`, averaged over any scenarios."""
    import pandas as pd

    plan = decision.plan
    assert plan is not None
    tree = plan.tree
    # A device that is out may have no variables.
    flows = {flow.name: np.zeros(tree.count) for flow in flows_of(task.hub)} | _flows(plan)
    conditions = vars(plan.conditions) | {"renewable": plan.conditions.renewable}
    by_node = conditions | flows | _peaks_and_targets(task, plan, flows, decision)
    names = [name for name in dict.fromkeys([*series, *decision.set_points]) if name in by_node]
    begins, stage = np.unique(tree.begins.round(6), return_inverse=True)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(stage, tree.chance * values) / np.bincount(stage, tree.chance)

    columns = {"hours": mean(tree.hours).round(9)} | {name: mean(by_node[name]) for name in names}
    # The guard may have corrected the plan's first period, so show the real set points.
    first = decision.request.measured.now | decision.set_points
    for name in names:
        columns[name][0] = first[name]
    return pd.DataFrame(columns, _times(task, decision.request, begins))
