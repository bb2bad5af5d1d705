"""Remarks on where a run's bill may differ from the site's real one."""

from collections.abc import Iterator

import numpy as np

from flexeh_gym.simulation.bill import Log, demand_charge
from flexeh_gym.tasks.billing import by_connection
from flexeh_gym.tasks.checking.charges import finer_series
from flexeh_gym.tasks.span import Span


def _missing_hours(span: Span) -> Iterator[str]:
    assert span.run is not None
    whole = span.calendar.rows_of(*span.run, span.periods)[1]
    if missing := len(whole) - len(span.steps):
        yield (
            f"The data lack {missing * span.step_minutes} minutes at an end of the run, next to "
            "local midnight. The bill leaves them out."
        )


def _partial_billing_periods(span: Span) -> Iterator[str]:
    for peak, billing in span.billing.items():
        ((start, end),) = billing.episodes
        if span.played(billing.opens)[0] < start or span.played(billing.closes)[-1] > end:
            yield (
                f"The run covers part of a {billing.charge.per}, and pays that share of "
                f"the demand charge on {peak}. A real bill is on the highest peak of all of it."
            )


def _highest_swings(span: Span, finer: dict[str, np.ndarray]) -> np.ndarray:
    """By how much the highest net load within each period exceeds that period's mean."""
    assert span.reading is not None and span.reading.uncut is not None and span.dates is not None
    rows = np.searchsorted(span.reading.uncut.dates, span.dates)
    net = sum(x[rows] if name.endswith("_load") else -x[rows] for name, x in finer.items())
    parts = np.reshape(net, (span.days, span.periods, -1))
    return span.played(parts.max(axis=2) - parts.mean(axis=2))


def _averaged_peaks(span: Span, log: Log) -> Iterator[str]:
    for name, peaks in by_connection(span.billing).items():
        if not (finer := finer_series(span, name)):
            continue
        bought = log[f"{name}_import"]
        highest = bought - log.get(f"{name}_export", 0.0) + _highest_swings(span, finer)
        billed, metered = (
            sum(demand_charge(span, peak, power).sum() for peak in peaks)
            for power in (bought, np.maximum(highest, bought))
        )
        if metered > 1.001 * billed:
            minutes = 1440 // next(iter(finer.values())).shape[1]
            yield (
                f"The data's own intervals of {minutes} minutes would give demand charges of "
                f"{metered:,.2f} on {name}, not {billed:,.2f}, if {name} takes every swing within "
                "a period."
            )


def _shortages(span: Span, log: Log) -> Iterator[str]:
    for kind in "unserved", "dumped":
        mwh = sum(log[f"{kind}_{c}"].sum() for c in span.hub.carriers) * span.step_hours
        if mwh >= 5e-4 * span.fields.unit_mw:
            yield f"{mwh:,.4g} MWh were {kind}, at the shortage price."


def billing_remarks(span: Span, log: Log) -> Iterator[str]:
    """Yield what the reader of a run's bill should know about its amounts."""
    yield from _missing_hours(span)
    yield from _partial_billing_periods(span)
    yield from _averaged_peaks(span, log)
    yield from _shortages(span, log)
