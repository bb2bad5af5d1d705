"""`flexeh size`: choose the sizes of devices, and find whether they pay under a policy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import check_outputs, print_table, print_warnings, progress_bar, say
from flexeh_gym.errors import InputError
from flexeh_gym.files.atomic import write_atomic

if TYPE_CHECKING:
    from flexeh_gym.sizing.result import SizingResult

TASK_HELP = "A task file with dated series and a sizing table."
POLICY_HELP = (
    "The policy that runs each design, by default mpc-forecast. hindsight skips those runs, and "
    "flatters storage."
)
PLOT_HELP = "Draw each design's saving and net present value, as a .png, .pdf or .svg."
Guard = Annotated[
    bool | None,
    Option(
        "--guard/--no-guard",
        help="Let a fast local control override the stores. By default it is on under late "
        "readings, and otherwise as the policy declares.",
    ),
]


def _print_designs(sizing: "SizingResult") -> None:
    from flexeh_gym.sizing.wording import amount, comparison, payback, purchases

    rows: list[list[str] | None] = []
    for design in sizing.designs:
        bought = purchases(sizing.study.offers, design.sizes)
        mark = " (recommended)" if design is sizing.recommended else ""
        ways = [(sizing.policy, design)] if sizing.simulated else []
        figures = [
            [way, amount(x.yearly_cost), amount(x.saving), payback(x, bool(bought)), amount(x.npv)]
            for way, x in (*ways, ("hindsight", design.hindsight))
        ]
        how, *columns = ("\n".join(column) for column in zip(*figures, strict=True))
        name = "\n".join([design.name + mark, *bought])
        rows += [[name, how, amount(design.investment), *columns], None]
    say(sizing.recommendation, "bold")
    if beside := comparison(sizing):
        say(beside)
    say(f"\n{sizing.title}, in {sizing.study.task.currency}")
    header = "Design", "Under", "Investment", "Yearly cost", "Saving", "Payback years", "NPV"
    print_table(header, rows[:-1], left=2)
    printed = {f"Warning: {warning}" for warning in sizing.study.task.warnings}
    for remark in sizing.remarks:
        if remark not in printed:
            say(remark)


def command(
    task: Annotated[str, Option(help=TASK_HELP)],
    policy: Annotated[list[str] | None, Option(help=POLICY_HELP)] = None,
    start: Annotated[str | None, Option("--from", metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, Option("--to", metavar="DATE", help="The last day.")] = None,
    json: Annotated[Path | None, Option(help="Write the designs and their figures here.")] = None,
    html: Annotated[Path | None, Option(help="Write a page to show to a client here.")] = None,
    plot: Annotated[Path | None, Option(help=PLOT_HELP)] = None,
    readings: options.Readings = None,
    guard: Guard = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    force: options.Force = False,
) -> None:
    """Choose the sizes of stores, converters, solar and wind, and see whether they pay.

    A linear program finds the best sizes in hindsight. That design, buying nothing and a few others
    are then simulated under the policy, and the cheapest is recommended.
    """
    from flexeh_gym import load_task, size
    from flexeh_gym.evaluation.summary import as_json

    name, *more = policy or ["mpc-forecast"]
    if more:
        raise InputError("A sizing has one --policy. Every result also has hindsight's figures.")
    check_outputs(force, json, html, pictures=[plot])
    found = load_task(task, readings=readings)
    print_warnings(found)
    with progress_bar("programs and simulations", log=True) as progress:
        sizing = size(
            found,
            name,
            start=start,
            end=end,
            guard=guard,
            seed=seed,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    _print_designs(sizing)
    if json:
        write_atomic(json, as_json(sizing.summary()))
    if html:
        write_atomic(html, sizing.html())
    if plot:
        from flexeh_gym.plots.style import save

        save(sizing.plot(), plot)
