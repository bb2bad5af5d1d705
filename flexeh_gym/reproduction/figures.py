"""Figures 4 to 10, and the regrets of Tables I and II beside the paper's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from flexeh_gym.evaluation.hindsight import hindsight_log
from flexeh_gym.evaluation.result import Result
from flexeh_gym.plots import style
from flexeh_gym.plots.envelope import LABELS, draw_band, draw_flexibility, steps
from flexeh_gym.reproduction import published
from flexeh_gym.reproduction.study import Study
from flexeh_gym.tasks.task import Episode

_DASHES = ("-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)))
_PAIR = (10.0, 3.2)


def _profiles(day: Episode) -> Figure:
    figure, (supply, demand) = style.new_figure(1, 2, _PAIR)
    for name, colour, dashes in ("wind", style.BLUE, "--"), ("solar", style.ORANGE, ":"):
        label = name.capitalize()
        steps(supply, getattr(day.actual, name), color=colour, lw=0.8, label=label)
        forecast = getattr(day.forecasts[0], name)
        steps(supply, forecast, color=colour, ls=dashes, lw=1.8, label=f"{label} forecast")
    steps(demand, day.actual.power_load, color=style.BLUE, lw=1.5, label="Power")
    steps(demand, day.actual.heat_load, color=style.RED, ls="--", lw=1.5, label="Heat")
    demand.set_ylim(bottom=0)
    style.finish(supply, "Renewable power (MW)")
    style.finish(demand, "Load, reconstructed (MW)")
    return figure


def _flexibility(study: Study, day: Episode) -> Figure:
    figure, (ax,) = style.new_figure(1, size=(7.2, 3.4))
    draw_flexibility(ax, study.envelopes[1], day.actual.renewable)
    return figure


def _within(panels: list[tuple[np.ndarray, np.ndarray, str]]) -> Figure:
    figure, axes = style.new_figure(1, 2, _PAIR)
    for ax, (band, actual, label) in zip(axes, panels, strict=True):
        draw_band(ax, band)
        steps(ax, actual, color=style.RED, ls=(0, (1, 1)), lw=1.8, label="Partial-quantile")
        style.finish(ax, label)
    return figure


def _generators(log: dict[str, np.ndarray]) -> Figure:
    figure, (power, heat) = style.new_figure(1, 2, _PAIR)
    steps(power, log["chp_power"], color=style.BLUE, label="CHP")
    steps(power, log["grid_import"], color=style.PINK, ls="--", label="Grid")
    steps(heat, log["chp_heat"], color=style.BLUE, label="CHP")
    steps(heat, log["boiler_heat"], color=style.ORANGE, ls="--", label="Boiler")
    style.finish(power, "Power (MW)")
    style.finish(heat, "Heat (MW)")
    return figure


def _imports(ax: Any, results: dict[str, Result], label: str) -> None:
    some = results["partial-quantile"]
    logs = {"hindsight": [hindsight_log(some.task, "test", i) for i in some.indices]}
    for name in ("partial-quantile", "mpc-16", "rddp-0.7"):
        shown = f"{name} (oracle)" if results[name].oracle else name
        logs[shown] = [results[name].log(i) for i in some.indices]
    for (name, days), colour, dashes in zip(logs.items(), style.CYCLE, _DASHES, strict=False):
        mean = np.mean([day["grid_import"] for day in days], axis=0)
        steps(ax, mean, color=colour, ls=dashes, lw=1.4, label=name)
    style.finish(ax, label)


def _prices(study: Study) -> Figure:
    figure, (price, flat, curve) = style.new_figure(3, size=(7.2, 7.6))
    for results, label, dashes in (
        (study.curve, "Curve, constructed", "-"),
        (study.flat, "Flat", "--"),
    ):
        values = results["partial-quantile"].task.episode().actual.price
        steps(price, values, color="black", ls=dashes, label=label)
    style.finish(price, "(a) Price ($/MWh)")
    _imports(flat, study.flat, "(b) Mean import,\nflat price (MW)")
    _imports(curve, study.curve, "(c) Mean import,\nprice curve (MW)")
    return figure


def _capacities(study: Study) -> Figure:
    figure, (bands, cover) = style.new_figure(1, 2, (10.0, 3.6))
    shown = {v: study.envelopes[v] for v in (1, 2, 4, 6)}
    for (v, envelope), colour, dashes in zip(shown.items(), style.CYCLE, _DASHES, strict=False):
        steps(bands, envelope.renewable[0], color=colour, ls=dashes, lw=1.3, label=f"v = {v}")
        steps(bands, envelope.renewable[1], color=colour, ls=dashes, lw=1.3)
    style.finish(bands, "Flexibility envelope (MW)")
    sizes = list(study.envelopes)
    ours = [100 * envelope.rho for envelope in study.envelopes.values()]
    cover.plot(sizes, ours, "o-", color=style.BLUE, label="Ours")
    cover.plot(
        sizes, [published.TABLE_3[v][1] for v in sizes], "s--", color=style.RED, label="Paper"
    )
    cover.set(xlabel="Battery capacity v (× 800 MWh)", ylabel="Coverage ρ (%)", ylim=(0, 105))
    style.legend(cover)
    return figure


def _regrets(study: Study) -> Figure:
    figure, axes = style.new_figure(1, 2, (10.0, 4.4))
    both = (
        (study.flat, published.TABLE_1, "flat price"),
        (study.curve, published.TABLE_2, "price curve"),
    )
    for ax, (results, printed, label) in zip(axes, both, strict=True):
        # Shortage would put this window far off the scale.
        shown = {name: result for name, result in results.items() if name != "mpc-4"}
        rows = np.arange(len(shown))
        ax.plot([r.regret_pct for r in shown.values()], rows, "o", color=style.BLUE, label="Ours")
        theirs = [(printed.get(name) or (np.nan,))[0] for name in shown]
        ax.plot(theirs, rows, "s", color=style.RED, fillstyle="none", label="Paper")
        ax.set_yticks(rows, [f"{n} (oracle)" if r.oracle else n for n, r in shown.items()])
        ax.set(xlabel=f"Regret, {label} (%)", ylim=(len(shown) - 0.5, -0.5))
        style.legend(ax)
    return figure


def figures(study: Study) -> Iterator[tuple[str, Figure]]:
    """Yield each figure's name and figure. One-day plots show the day of median renewables."""
    result, envelope = study.flat["partial-quantile"], study.envelopes[1]
    index = int(np.argsort(result.renewable_mwh)[len(result.cost) // 2])
    day, log = result.task.episode("test", index), result.log(index)
    yield "figure-04", _profiles(day)
    yield "figure-05", _flexibility(study, day)
    stores = [(getattr(envelope, n), log[n], LABELS[n]) for n in ("battery_power", "thermal_power")]
    loads = (log["power_load"], "power"), (log["heat_load"], "heat")
    demands = [
        (band + load, actual + load, f"Controllable {kind} demand (MW)")
        for (band, actual, _), (load, kind) in zip(stores, loads, strict=True)
    ]
    yield "figure-06", _within(demands)
    yield "figure-07", _within(stores)
    yield "figure-08", _generators(log)
    yield "figure-09", _prices(study)
    yield "figure-10", _capacities(study)
    yield "regrets", _regrets(study)
