"""Checking that the general kernel supports everything that a hub's statements say."""

from collections.abc import Iterator, Sequence
from dataclasses import fields

from flexeh_gym.errors import UnsupportedTaskError
from flexeh_gym.hub.formula import scaled
from flexeh_gym.hub.statement import Statement

# The fields that the kernel supports, or that concern only the planners. Any other must be at its
# default, so that a new field cannot be silently ignored.
_KNOWN = {
    *("name", "variables", "limits", "products", "fixed_per_hour", "stock", "switch", "scheduled"),
    *("available", "while_on", "ramp_mw_per_hour", "charges", "either_or", "initial_mw"),
    *("low", "high", "cost", "flows", "co2", "open_ended", "implied", "slack", "terms", "limit"),
    *("level", "inflow", "loss_per_hour", "final_mwh", "final_price", "initial_mwh", "rest_mwh"),
    *("outflow", "resets", "continuous_loss", "penalties", "affine_action"),
    *("bound", "price", "above", "hourly"),
    *("start_cost", "min_up_hours", "min_down_hours", "initially_on"),
    *("price_per_mw", "per", "free_mw", "hours", "weekdays", "months"),
}


def _unknown_fields(part: Statement) -> Iterator[str]:
    items: list = [part, part.stock, part.switch, *part.variables, *part.limits]
    items += part.charges.values()
    if part.stock:
        items += part.stock.penalties
    for item in filter(None, items):
        for field in fields(item):
            if field.name not in _KNOWN and getattr(item, field.name) != field.default:
                yield f"the field {field.name}"


def _stock_faults(part: Statement) -> Iterator[str]:
    assert part.stock
    for name in "limits", "products", "switch", "while_on", "charges":
        if getattr(part, name):
            yield f"a stock with {name}"
    if part.ramp_mw_per_hour is not None:
        yield "a stock with ramp_mw_per_hour"
    inflow, level = part.stock.inflow, part.variable(part.stock.level)
    if len(part.variables) != 3 or [factor > 0 for factor in inflow.values()] != [True, False]:
        yield "a stock without just one variable that fills it, and a second that empties it"
        return
    if set(part.either_or or ()) != set(inflow):
        yield "a stock whose either_or is not its filling and its emptying"
    if level.cost or level.flows or level.co2:
        yield f"a cost, a flow or emissions of the level {level.name}"
    for name, allowed in zip(inflow, ([[-1]], [[-1], [1]]), strict=True):
        flow = part.variable(name)
        if flow.low or flow.co2:
            yield f"a lower bound or emissions of {name}"
        if list(flow.flows.values()) not in allowed:
            yield f"the flows of {name}, which must be one MW of one carrier for each MW"


def _link_faults(part: Statement) -> Iterator[str]:
    first = part.variables[0]
    if part.charges and (first.low or part.ramp_mw_per_hour is not None):
        yield f"demand charges on {first.name}, which has a lower bound or a ramp"
    if part.either_or:
        bought, sold = map(part.variable, part.either_or)
        reverse = {carrier: scaled(-1, factor) for carrier, factor in bought.flows.items()}
        limited = part.limits or part.products or bought.low or sold.low
        if bought is not first or dict(sold.flows) != reverse or limited:
            yield "an either_or of anything but the first variable and its plain reverse"


def _faults(parts: Sequence[Statement]) -> Iterator[tuple[str, str]]:
    """The name of each device that the kernel does not support, and why."""
    dispatched = {variable.name for part in parts if not part.stock for variable in part.variables}
    curved = [part for part in parts if any(part.products.values())]
    for part in parts:
        faults = list(_unknown_fields(part))
        if part.variables:
            faults += _stock_faults(part) if part.stock else _link_faults(part)
        limited = {name for limit in part.limits for name in limit.terms}
        faults += [f"a limit on {name}" for name in sorted(limited - dispatched)]
        if part in curved[1:]:
            faults.append(f"a quadratic cost besides that of {curved[0].name}")
        if len({name for pair in part.products for name in pair}) > 2:
            faults.append("a quadratic cost of more than two variables")
        yield from ((part.name, fault) for fault in faults)


def check_statements(parts: Sequence[Statement]) -> None:
    """Raise `UnsupportedTaskError` if a statement uses anything that the kernel would ignore."""
    for name, fault in _faults(parts):
        raise UnsupportedTaskError(f"The simulator cannot follow the device {name}: {fault}.")
