"""`flexeh schedule`: solve the day-ahead problem and show its envelopes."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import check_outputs, print_table, say
from flexeh_gym.files import formats
from flexeh_gym.files.atomic import write_atomic

if TYPE_CHECKING:
    import numpy as np

    from flexeh_gym import Envelope, Task


def _further_plan(task: "Task", envelope: "Envelope") -> "dict[str, np.ndarray]":
    """The set points of the actions that have no envelope: MW, or 1 for on."""
    if envelope.plan is None:
        return {}
    planned = task.fields.set_points(envelope.plan)
    return dict(list(planned.items())[2 + task.hub.switches :])


def _columns(envelope: "Envelope", switches: bool) -> "dict[str, np.ndarray]":
    from flexeh_gym.planning.envelope import BANDS

    columns = {}
    for name in ("uncertainty", *BANDS, "battery_level", "thermal_level", "heat_slack"):
        unit = "mwh" if name.endswith("level") else "mw"
        for side, values in zip(("lower", "upper"), getattr(envelope, name), strict=True):
            columns[f"{name}_{side}_{unit}"] = values
    return (
        columns
        | {"slack_mw": envelope.slack}
        | ({"chp_on": envelope.chp_on * 1.0} if switches else {})
    )


def _csv(columns: "dict[str, np.ndarray]", times: list[str]) -> str:
    lines = [",".join(["period", "time", *columns, "format"])]
    for t, time in enumerate(times):
        values = (f"{column[t]:z.6f}" for column in columns.values())
        lines.append(",".join([str(t), time, *values, str(formats.SCHEDULE.number)]))
    return "\n".join(lines) + "\n"


def _print(
    envelope: "Envelope", plan: "dict[str, np.ndarray]", times: list[str], hours: float
) -> None:

    e = envelope
    say(
        f"α {e.alpha:.4f}, β {e.beta:.4f}, objective (7a) {e.objective:,.2f}, "
        f"κ {100 * e.kappa:.2f}%, ρ {100 * e.rho:.2f}%"
    )
    say(
        f"Slack: {abs(e.slack).sum() * hours:,.1f} MWh on the bounds (7c), "
        f"{abs(e.heat_slack).sum() * hours:,.1f} MWh on the heat balance"
    )
    if not e.chp_on.all():
        say(f"The CHP is committed to be off for {(~e.chp_on).sum() * hours:g} hours")
    bands = e.renewable, e.battery_power, e.thermal_power, e.chp_power
    digits = 0 if max(abs(band).max() for band in bands) >= 100 else 2
    shown = range(0, len(times), max(1, round(2 / hours)))
    rows = [
        [times[t], *(f"{band[0, t]:z.{digits}f} to {band[1, t]:z.{digits}f}" for band in bands)]
        for t in shown
    ]
    print_table(["Time", "Renewable MW", "Battery MW", "Thermal MW", "CHP power MW"], rows)
    say("κ is the envelope's mean width over the installed capacity, and ρ over the forecast.")
    say("Each cell runs from the lower trajectory to the upper. Charging is positive.")
    if plan:
        say("\nThe further devices follow one plan on the forecast, in MW, with 1 for on", "bold")
        shown = shown[::2]
        rows = []
        for name, values in plan.items():
            decimals = 0 if name.endswith("_on") else digits
            rows.append([name, *(f"{values[t]:z.{decimals}f}" for t in shown)])
        print_table(["Set point", *(times[t] for t in shown)], rows)


def command(
    task: options.TaskOption = "paper",
    episode: Annotated[int, Option(help="The episode's index in its split.")] = 0,
    split: options.Split = "test",
    strict: Annotated[bool, Option("--strict", help="Allow no slack, as in the paper.")] = False,
    auto: Annotated[bool, Option("--auto", help="Take α and β from Appendix B.")] = False,
    solver: Annotated[str | None, Option(help="piqp, clarabel or ecos.")] = None,
    csv: Annotated[Path | None, Option("--csv", help="Write every period's bands here.")] = None,
    plot: Annotated[Path | None, Option("--plot", help="Draw them as PNG, PDF or SVG.")] = None,
    force: options.Force = False,
) -> None:
    """Solve the day-ahead problem for an episode's first day, and show its envelopes."""
    from flexeh_gym import load_task, schedule

    check_outputs(force, csv, pictures=[plot])
    found = load_task(task)
    changes: dict[str, Any] = {"alpha": "auto", "beta": "auto"} if auto else {}
    settings = replace(
        found.envelope,
        strict=strict or found.envelope.strict,
        solver=found.envelope.solver if solver is None else solver,
        **changes,
    )
    day = found.episode(split, episode)
    envelope = schedule(found.hub, day.forecasts[0], settings, load_mw=found.load_mw)
    minutes = range(0, found.periods * found.step_minutes, found.step_minutes)
    times = [f"{minute // 60:02}:{minute % 60:02}" for minute in minutes]
    heading = f"{found.label}: {split} episode {episode}"
    heading += "" if found.dates is None else f", {found.labels(split, [episode])[0]}"
    say(heading, "bold")
    plan = _further_plan(found, envelope)
    _print(envelope, plan, times, found.step_hours)
    if csv:
        planned = {f"plan_{name}": values for name, values in plan.items()}
        write_atomic(csv, _csv(_columns(envelope, found.hub.switches) | planned, times))
    if plot:
        from flexeh_gym.plots import style
        from flexeh_gym.plots.envelope import envelope_figure

        figure = envelope_figure(envelope, day.actual.renewable[: found.periods], plan)
        style.title(figure, heading)
        style.save(figure, plot)
