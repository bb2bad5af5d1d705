"""`flexeh hub`: the hub that a task describes, to check what was typed."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import check_outputs, say


def command(
    task: Annotated[str, Argument(help=options.TASK_HELP)],
    plot: Annotated[Path | None, Option("--plot", help="Draw it as PNG, PDF or SVG.")] = None,
    force: options.Force = False,
) -> None:
    """List a task's devices, what they draw and give, and its actions. --plot draws the hub."""
    from flexeh_gym import load_task
    from flexeh_gym.plots import style
    from flexeh_gym.plots.hub import hub_figure, task_parts

    check_outputs(force, pictures=[plot])
    found = load_task(task)
    say(f"{found.label}: {', '.join(found.hub.carriers)}", "bold")
    for part in task_parts(found):
        draws = [f"{j.carrier} {j.label}".strip() for j in part.joints if j.draws]
        gives = [f"{j.carrier} {j.label}".strip() for j in part.joints if j.gives]
        flows = [
            f"{verb} {', '.join(each)}"
            for verb, each in (("draws", draws), ("gives", gives))
            if each
        ]
        say(f"  {part.name}: {'; '.join([*flows, *part.facts])}")
    prices = (
        f"Unserved or dumped energy costs {found.money_prefix}{found.shortage_price:,g} per MWh"
    )
    if found.hub.co2_price:
        prices += f", and CO₂ costs {found.money_prefix}{found.hub.co2_price:,g} per tonne"
    say(f"{prices}.")
    say(f"Actions: {', '.join(found.fields.actions())}")
    for name, store in found.hub.all_stores.items():
        if not store.capacity_mwh:
            say(f"  The action {name} has no effect, since the hub has no such store.")
    for warning in found.warnings:
        say(f"Warning: {warning}")
    if plot:
        style.save(hub_figure(found), plot)
        say(f"Wrote {plot}.")
