"""The devices' statements as cvxpy equations, over a run of periods.

Power is in units of `Fields.unit_mw`, and cost in that × money per MWh, for one hour of
each period; solvers lose digits in MW.
"""

from collections import defaultdict
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from flexeh_gym.hub import HubState
from flexeh_gym.hub.demand_charge import billing_series
from flexeh_gym.hub.fields import Fields
from flexeh_gym.hub.formula import value_of
from flexeh_gym.hub.statement import Statement, Stock
from flexeh_gym.planning.tree import TURNOVER

# A limit this many times the loads only says "no limit", and would cost digits.
_NO_LIMIT = 1e4


def _before(first: Any, values: Any) -> Any:
    """Each period's predecessor."""
    return cp.hstack([cp.reshape(first, (1,), order="C"), values])[:-1]


def _window(length: int, groups: np.ndarray) -> Any:
    """The sparse matrix that sums each period and those before it, up to `length` in its group."""
    lags = range(min(length, len(groups)))
    same = [1.0 * (groups[lag:] == groups[: len(groups) - lag]) for lag in lags]
    return sparse.diags(same, [-lag for lag in lags], format="csr")


class Equations:
    """Variables by name, their constraints and cost, and what they add to each carrier.

    Attributes:
        on: For each device that can be off, 1 in the periods in which it is on.
        forced: For each carrier, the input that units cannot avoid, which may go unserved.
        peaks: For each demand charge, the highest import of each period's billing period.
        starts: What starts cost. It is no part of `cost`.
    """

    def __init__(
        self, fields: Fields, periods: int, hours: float, conditions: Any = None, whole: bool = True
    ) -> None:
        hub = fields.hub
        self._hub, self._periods, self._hours, self._conditions = hub, periods, hours, conditions
        self._unit, self._whole = fields.unit_mw, whole
        self.x: dict[str, Any] = {}
        self.on: dict[str, Any] = {}
        self.peaks: dict[str, Any] = {}
        self.supply: dict[str, Any] = defaultdict(float)
        self.forced: dict[str, Any] = defaultdict(float)
        self.constraints: list[Any] = []
        self.cost = self.fixed = self.starts = self.co2 = cp.Constant(0.0)

    def each(self, given: Any) -> np.ndarray:
        """A number, a series or a formula in each period."""
        return np.broadcast_to(value_of(given, self._conditions), self._periods).astype(float)

    def _choice(self, name: str) -> Any:
        choice = cp.Variable(self._periods, name=name, boolean=self._whole)
        self.constraints += [choice >= 0, choice <= 1]
        return choice

    def add(self, part: Statement, state: HubState, level: Any = None, on: Any = None) -> None:
        """Add a device. A store starts at the per-unit `level`, and a unit may be held to `on`."""
        x, each, unit, first = self.x, self.each, self._unit, part.variables[0]
        share = each(part.available or 1.0)
        may_run = (
            share * each(first.high) >= first.low * (1 - 1e-9) if part.available else share > 0
        )
        running: Any = may_run * each(1.0 if on is None else on)
        held = np.ones(self._periods, bool)
        if part.switch:
            running, held = self._switch(part, state, may_run, None if on is None else running)
        self.on[part.name] = running
        self.fixed += part.fixed_per_hour * cp.sum(running) / unit
        for variable in part.variables:
            value = x[variable.name] = cp.Variable(self._periods, name=variable.name)
            if variable.low > -np.inf:
                self.constraints.append(value >= running * variable.low / unit)
            if np.isfinite(high := each(variable.high)).all():
                most = np.minimum(share * high / unit, _NO_LIMIT if variable.open_ended else np.inf)
                self.constraints.append(value <= cp.multiply(running, most))
            self.cost += each(variable.cost) @ value
            self.co2 += cp.multiply(each(variable.co2), value)
            for carrier, factor in variable.flows.items():
                self.supply[carrier] += cp.multiply(each(factor), value)
        # A limit on one variable only repeats its bound.
        for limit in (limit for limit in part.limits if len(limit.terms) > 1):
            total = sum(factor * x[name] for name, factor in limit.terms.items())
            self.constraints.append(total <= running * limit.limit / unit)
        for carrier, given in part.while_on.items():
            self.supply[carrier] += cp.multiply(each(given) / unit, running)
        least = each(first.low)
        if part.ramp_mw_per_hour is not None:
            falling = self._ramp(part, state, share * each(first.high))
            least = np.maximum(least, falling * held)
        for carrier, factor in first.flows.items() if part.available else ():
            given = each(factor) * least + each(part.while_on.get(carrier, 0.0))
            self.forced[carrier] += cp.multiply(np.maximum(-given, 0) / unit, running)
        if any(part.products.values()):
            self._quadratic(part)
        if part.stock:
            self._carry(part, part.stock, level)
        for peak in part.charges:
            self._charge(part, peak, state)

    def _quadratic(self, part: Statement) -> None:
        names = [variable.name for variable in part.variables]
        matrix = np.array([[part.products.get((a, b), 0.0) for b in names] for a in names])
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        root = (vectors * np.sqrt(values.clip(0))).T
        self.cost += self._unit * cp.sum_squares(root @ cp.vstack([self.x[n] for n in names]))

    def _carry(self, part: Statement, stock: Stock, start: Any) -> None:
        level, hours = self.x[stock.level], self._hours
        (bounds,) = (variable for variable in part.variables if variable.name == stock.level)
        floor, usable = bounds.low / self._unit, (self.each(bounds.high) - bounds.low) / self._unit
        inflow = sum(factor * self.x[name] for name, factor in stock.inflow.items())
        kept = floor + (1 - stock.loss_per_hour) ** hours * (_before(start, level) - floor)
        self.constraints.append(level == kept + hours * inflow)
        # Charging and discharging at once, a store without room would burn energy for profit.
        self.constraints += [
            hours * abs(factor) * self.x[name] <= TURNOVER * usable
            for name, factor in stock.inflow.items()
        ]
        if stock.final_price:
            self.cost += (
                stock.final_price / hours * cp.pos(stock.final_mwh / self._unit - level[-1])
            )

    def _switch(
        self, part: Statement, state: HubState, may_run: np.ndarray, given: np.ndarray | None
    ) -> tuple[Any, np.ndarray]:
        """A unit's being on, and the periods for which its first hold keeps it on."""
        assert part.switch
        was_on, hold = state.unit(list(self._hub.commitments).index(part.name))
        steps, rules = np.arange(self._periods), part.switch
        waits = steps * self._hours < hold - 1e-9
        held = waits & was_on & np.logical_and.accumulate(may_run)
        price = rules.start_cost / (self._hours * self._unit)
        if given is not None:
            self.starts += price * np.diff(given, prepend=was_on).clip(0).sum()
            return given, held
        on, start = self._choice(f"{part.name}_on"), cp.Variable(self._periods, nonneg=True)
        stop = start - on + _before(float(was_on), on)
        # An outage ends a hold.
        up = _window(rules.hold_periods(True, self._hours), np.cumsum(~may_run))
        down = _window(rules.hold_periods(False, self._hours), np.zeros(self._periods))
        self.constraints += [on >= held, on <= may_run & (was_on | ~waits), stop >= 0]
        self.constraints += [up @ start <= on, down @ stop <= 1 - on]
        self.starts += price * cp.sum(start)
        return on, held

    def _ramp(self, part: Statement, state: HubState, most_mw: np.ndarray) -> np.ndarray:
        """Hold an input to its ramp. Returns the least MW that it can fall to from the state."""
        first, unit, on = part.variables[0], self._unit, self.on[part.name]
        drawn, size = self.x[first.name], np.minimum(self.each(first.high) / unit, _NO_LIMIT)
        was = state.inputs_mw[list(self._hub.ramped).index(part.name)]
        step = float(part.ramp_mw_per_hour or 0) * self._hours
        rise, start = drawn - _before(was / unit, drawn), max(first.low - step, 0)
        was_off = 1 - _before(float(was >= first.low * (1 - 1e-6)), on)
        excused = 1 - on
        if (sudden := most_mw < np.append(was, most_mw[:-1]) - step).any():
            # Availability overrides the ramp, but only down to what is available.
            derated = self._choice(f"{part.name}_derated")
            self.constraints += [
                derated <= sudden,
                drawn >= cp.multiply(most_mw / unit * sudden, derated),
            ]
            excused = excused + derated
        self.constraints.append(rise <= (step + start * was_off) / unit)
        self.constraints.append(-rise <= step / unit + cp.multiply(size, excused))
        elapsed = step * np.arange(1, self._periods + 1)
        return np.minimum.accumulate(np.minimum(most_mw + elapsed, was)) - elapsed

    def _charge(self, part: Statement, peak: str, state: HubState) -> None:
        rate, counts, resets = (getattr(self._conditions, name) for name in billing_series(peak))
        billed = np.cumsum(resets > 0) - (resets[0] > 0)
        paid = np.full(billed[-1] + 1, part.charges[peak].free_mw / self._unit)
        if resets[0] <= 0:
            paid[0] = max(paid[0], state.peaks_mw[list(self._hub.peaks).index(peak)] / self._unit)
        raised = cp.Variable(len(paid), name=peak, nonneg=True)
        self.peaks[peak] = (paid + raised)[billed]
        bought = cp.multiply(counts > 0, self.x[part.variables[0].name])
        self.constraints.append(bought <= self.peaks[peak])
        self.cost += rate[np.searchsorted(billed, np.arange(len(paid)))] @ raised / self._hours
