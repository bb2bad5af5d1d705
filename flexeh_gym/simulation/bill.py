"""What a run costs, item by item."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from flexeh_gym.errors import FlexEHError
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.statement import Statement
from flexeh_gym.physics.general.stocks import ROUNDING
from flexeh_gym.tasks.span import Span

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Bill"]

Log = Mapping[str, np.ndarray]


def demand_charge(span: Span, peak: str, import_mw: np.ndarray) -> np.ndarray:
    """What the charge on `peak` costs in each period of a run with this import."""
    billing = span.billing[peak]
    billed = np.maximum(import_mw * span.played(billing.counts) - billing.charge.free_mw, 0.0)
    parts = np.split(billed, np.flatnonzero(span.played(billing.resets)))
    raised = [np.diff(np.maximum.accumulate(part), prepend=0.0) for part in parts]
    rates = np.array([billing.rates(day, day) for day in range(span.days)])
    return span.played(rates) * np.concatenate(raised)


def _connection_costs(span: Span, name: str, log: Log) -> dict[str, Any]:
    link, series, hours = span.hub.all_connections[name], SimpleNamespace(**log), span.step_hours
    bought, sold = log[f"{name}_import"] * hours, log.get(f"{name}_export", 0.0) * hours
    costs = {
        f"{name}_energy": bought * link.series(name)[0](series),
        f"{name}_fees": bought * link.fee(name)(series) + sold * link.export_fee,
    }
    for peak in link.peaks(name):
        item = f"{name}_demand_charge{peak.removeprefix(f'{name}_peak')}"
        costs[item] = demand_charge(span, peak, log[f"{name}_import"])
    if link.export_mw:
        earned = -link.costs(name, span.hub.co2_price)[1](series) + link.export_fee
        costs[f"{name}_export"] = -sold * earned
    return costs


def _stock_costs(span: Span, part: Statement, log: Log) -> dict[str, Any]:
    stock, series, hours = part.stock, SimpleNamespace(**log), span.step_hours
    assert stock is not None
    power, level = log[f"{part.name}_power"], log[stock.level]
    flows = dict(zip(stock.inflow, (np.maximum(power, 0.0), np.maximum(-power, 0.0)), strict=True))
    wear = sum(value_of(part.variable(name).cost, series) * mw for name, mw in flows.items())
    final = np.zeros(len(level))
    final[-1] = stock.final_price * max(stock.final_mwh - level[-1], 0.0)
    costs = {"wear": hours * wear, "final_levels": final}
    # A level that flows could not keep in its bounds was clipped, at the shortage price.
    start = np.append(stock.initial_mwh, level[:-1]) * (1 - value_of(stock.resets, series))
    inflow = sum(factor * flows[name] for name, factor in stock.inflow.items())
    reached = stock.rest_mwh + stock.kept(hours) * (start - stock.rest_mwh)
    reached += stock.flow_hours(hours) * (inflow - value_of(stock.outflow, series))
    missed = np.abs(level - reached)
    rounding = ROUNDING * span.fields.unit_mw * hours
    costs["shortage"] = span.shortage_price * np.where(missed > rounding, missed, 0.0)
    for penalty in stock.penalties:
        price = value_of(penalty.price, series) * (hours if penalty.hourly else 1.0)
        sums = span.fields.discomforts.items()
        item = next((name for name, parts in sums if penalty.name in parts), penalty.name)
        costs[item] = costs.get(item, 0.0) + price * log[penalty.name]
    return costs


def _device_costs(span: Span, part: Statement, log: Log) -> dict[str, Any]:
    hours, name = span.step_hours, part.name
    series, on = SimpleNamespace(**log), log.get(f"{name}_on", 1.0)
    if converter := span.hub.converters.get(name):
        kinks, drawn = converter.kinks(name).items(), log[f"{name}_input"]
        log = {**log, **{above: np.maximum(drawn - mw, 0.0) for above, (mw, _) in kinks}}
    # Emissions are an item of their own.
    running = sum(
        (value_of(x.cost, series) - span.hub.co2_price * value_of(x.co2, series)) * log[x.name]
        for x in part.variables
    )
    running += sum(factor * log[a] * log[b] for (a, b), factor in part.products.items())
    # A converter's fuel is billed by a connection. Other devices' costs include their fuel.
    if name in span.hub.converters:
        costs = {"upkeep": hours * (part.fixed_per_hour * on + running)}
    else:
        costs = {"fuel": hours * running, "upkeep": hours * part.fixed_per_hour * on}
    if part.switch:
        starts = np.diff(on, prepend=float(part.switch.initially_on)).clip(0)
        costs["starts"] = part.switch.start_cost * starts
    return costs


def period_costs(span: Span, log: Log) -> dict[str, np.ndarray]:
    """Each item's cost in each period. They add up to the log's `cost`."""
    hub, zero = span.hub, np.zeros(len(log["cost"]))
    costs: dict[str, np.ndarray] = defaultdict(zero.copy)
    for name in hub.all_connections:
        costs |= _connection_costs(span, name, log)
    for item in "fuel", "upkeep", "starts", "wear":
        costs[item] = zero.copy()
    slack = sum(log[f"{kind}_{c}"] for kind in ("unserved", "dumped") for c in hub.carriers)
    costs["shortage"] = span.shortage_price * span.step_hours * slack + zero
    costs["co2"] = hub.co2_price * log.get("co2_t", zero)
    # A store may have the same name as a connection.
    for part in hub.device_statements():
        if part.stock or part.name not in hub.all_connections:
            own = _stock_costs if part.stock else _device_costs
            for item, amounts in own(span, part, log).items():
                costs[item] += amounts
    size = sum(map(np.abs, costs.values())) + span.fields.unit_mw * span.unit_price
    if (wrong := np.abs(sum(costs.values()) - log["cost"]) > 1e-6 * size).any():
        raise FlexEHError(f"The bill's items miss the cost of period {wrong.argmax()} of the run.")
    return dict(costs)


@dataclass(frozen=True, eq=False, repr=False)
class Bill:
    """What a dispatch costs, in the task's currency. Earnings are negative.

    Attributes:
        items: Each item's amount. They add up to `total`.
        months: For each local month, such as "2023-02", the bill of its days. A demand charge
            falls in the month that raises its peak.
        co2_t: The tonnes of CO₂ emitted by imports.
        import_mwh, export_mwh: For each connection, the energy bought and sold.
        peaks_mw: For each demand charge, the highest import that counts.
    """

    currency: str
    items: dict[str, float]
    co2_t: float
    import_mwh: dict[str, float]
    export_mwh: dict[str, float]
    peaks_mw: dict[str, float]
    months: dict[str, "Bill"]

    @classmethod
    def of(cls, span: Span, log: Log) -> "Bill":
        """The bill of a run's log."""
        hub, costs, none = span.hub, period_costs(span, log), np.zeros(len(log["cost"]))
        counted = {
            peak: log[f"{billing.connection}_import"] * span.played(billing.counts)
            for peak, billing in span.billing.items()
        }

        def part(periods: slice, months: dict[str, Bill]) -> Bill:
            bought, sold = (
                {
                    name: float(log.get(f"{name}_{way}", none)[periods].sum() * span.step_hours)
                    for name in hub.all_connections
                }
                for way in ("import", "export")
            )
            items = {item: float(values[periods].sum()) + 0.0 for item, values in costs.items()}
            peaks = {peak: float(values[periods].max()) for peak, values in counted.items()}
            co2 = float(log.get("co2_t", none)[periods].sum())
            return cls(span.currency, items, co2, bought, sold, peaks, months)

        names, first = np.unique(span.local_dates.astype("M8[M]"), return_index=True)
        edges = np.append(first, len(span.steps))
        months = {str(name): part(slice(*edges[k : k + 2]), {}) for k, name in enumerate(names)}
        return part(slice(None), months)

    def __repr__(self) -> str:
        listed = "".join(f", {item} {amount:,.2f}" for item, amount in self.items.items() if amount)
        return f"<Bill of {self.total:,.2f} {self.currency}{listed}>"

    @property
    def total(self) -> float:
        """The sum of the items."""
        return sum(self.items.values())

    def frame(self) -> "pd.DataFrame":
        """A table of months by items, with their total."""
        import pandas as pd

        rows = {month: bill.items | {"total": bill.total} for month, bill in self.months.items()}
        return pd.DataFrame(rows).T.rename_axis(index="month", columns=self.currency)

    def summary(self) -> dict[str, Any]:
        """Plain data for a JSON file."""
        figures = {n: x for n, x in vars(self).items() if n not in ("currency", "months")}
        months = {month: bill.summary() for month, bill in self.months.items()}
        return {"total": self.total, **figures} | ({"months": months} if months else {})
