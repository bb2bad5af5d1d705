"""Late readings: computing the previous period's real dispatch once its meters are read."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from flexeh_gym.policies.plant.derated import carried_error, derated_forecast, derated_readings
from flexeh_gym.policies.plant.dispatching import Dispatched, Dispatcher
from flexeh_gym.policies.plant.measurements import Misses, Quantities, Remarks
from flexeh_gym.policies.plant.memory import Day, Measured, Memory


class LastPeriod(NamedTuple):
    """What a step's late readings say about the period before it.

    Attributes:
        errors: Each reading less its forecast, which corrects the present period's forecast.
        measured, dispatched: That period as it really was, if the controller ran it.
    """

    errors: dict[str, float]
    misses: Misses
    measured: Measured | None = None
    dispatched: Dispatched | None = None


class Settlement:
    """Reads the late series, and dispatches the last step's request against them."""

    def __init__(
        self, names: tuple[str, ...], quantities: Quantities, dispatcher: Dispatcher
    ) -> None:
        self._names, self._quantities, self._dispatcher = names, quantities, dispatcher

    def without_request(
        self, memory: Memory, given: Mapping[str, Any], forecast: Day, period: int, remarks: Remarks
    ) -> LastPeriod:
        """Read a period that the controller did not run. Series that are left out have no error."""
        # Yesterday's forecast is not kept, so at midnight today's first period stands in for it.
        before = max(period - 1, 0)
        expected = {name: forecast[name][before] for name in self._names if name in given}
        expected = derated_forecast(expected, memory.derated)
        now, misses = self._quantities.measured(given, expected, memory.misses, remarks)
        now = derated_readings(now, memory.derated)
        return LastPeriod({name: now[name] - expected[name] for name in now}, misses)

    def settle(
        self, memory: Memory, given: Mapping[str, Any], forecast: Day, period: int, remarks: Remarks
    ) -> LastPeriod:
        """Dispatch `memory.unsettled`, which led up to `period`, against its real readings."""
        request = memory.unsettled
        assert request is not None
        expected, shares = request.forecast, request.measured.derated
        if period:
            # Today's forecast may have been revised since.
            expected = {name: forecast[name][period - 1] for name in self._names}
        expected = derated_forecast(expected, shares)
        now, misses = self._quantities.measured(given, expected, memory.misses, remarks)
        now = derated_readings(now, shares)
        errors = {
            name: carried_error(name, now[name] - expected[name], shares, memory.derated)
            for name in now
        }
        measured = request.measured._replace(now=request.measured.now | now)
        dispatched = self._dispatcher.dispatch(request._replace(measured=measured), forecast)
        return LastPeriod(errors, misses, measured, dispatched)


def with_real_readings(memory: Memory, measured: Measured) -> Memory:
    """A copy of `memory` in which the last period holds its real readings instead of estimates."""
    if memory.today:
        return memory.model_copy(update={"today": [*memory.today[:-1], measured]})
    if not memory.past:
        return memory
    yesterday = memory.past[-1]
    series = {name: list(values) for name, values in yesterday.series.items()}
    for name, values in series.items():
        values[measured.period] = measured.now[name]
    past = [*memory.past[:-1], yesterday._replace(series=series)]
    return memory.model_copy(update={"past": past})
