"""`flexeh simulate`: run a policy over a span of dates, and itemise the bill."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import check_outputs, print_table, print_warnings, progress_bar, say
from flexeh_gym.errors import InputError
from flexeh_gym.files.atomic import write_atomic

if TYPE_CHECKING:
    from flexeh_gym.simulation.result import Simulation

POLICY_HELP = "hindsight, or any one policy that `flexeh eval` takes."
PLOT_HELP = "Draw NAME-months, NAME-durations and NAME-week, for a NAME.png, .pdf or .svg."
WEEK_HELP = "The first day of the week that is drawn. By default it holds the highest import."
BESIDE_HELP = "Solve hindsight and the best dispatch without stores, to stand beside the bill."
GAP_HELP = "The relative gap at which hindsight's search stops: 0.0005, or 0.002 beyond 92 days."
LIMIT_HELP = "The time limit for hindsight. By default 1 s for each day, and at least 60 s."
_FIGURES = ("months", "durations", "week")


def _print_bill(run: "Simulation") -> None:
    from flexeh_gym.hub.flows import label_of
    from flexeh_gym.leaderboard.wording import figure, short

    others = {name.replace("_", " "): best for name, best in run.solved.items()}
    bills = {run.policy: run.bill} | {name: best.bill for name, best in others.items()}
    every, currency = list(bills.values()), run.task.currency
    rows: list[list[str] | None] = [
        ["CO₂" if item == "co2" else label_of(item), *(short(b.items[item]) for b in every)]
        for item in run.bill.items
        if any(abs(bill.items[item]) >= 0.005 for bill in every)
    ]
    rows += [None, ["Total", *(short(bill.total) for bill in every)]]
    if others:
        best = [others.get(name) for name in bills]
        rows.append(["Proven bound", *(short(b.cost) if b else "" for b in best)])
        rows.append(["Gap %", *(figure(100 * b.gap) if b else "" for b in best)])
    for peak in run.bill.peaks_mw:
        rows.append([f"{label_of(peak)}, MW", *(figure(b.peaks_mw[peak], 3) for b in every)])
    if run.task.fields.emits:
        rows.append(["CO₂, t", *(short(bill.co2_t) for bill in every)])
    from flexeh_gym.evaluation.episodes import demand_totals

    demands = [demand_totals(run.log), *(demand_totals(best.log) for best in others.values())]
    for total, label in ("missed_mwh", "Missed, MWh"), ("discomfort_kh", "Discomfort, K h"):
        if total in demands[0]:
            rows.append([label, *(figure(float(sums[total]), 3) for sums in demands)])
    say(run.title, "bold")
    print_table([f"Item, {currency}", *bills], rows)
    if len(months := run.bill.months) > 1:
        say("")
        totals = ([month, *(short(b.months[month].total) for b in every)] for month in months)
        print_table([f"Month, {currency}", *bills], totals)
    if others and run.policy != "hindsight" and run.hindsight.cost > 0:
        say(f"{run.policy} costs {run.regret_pct:.2f}% more than hindsight's bound.")
    if "without stores" in others:
        say("Without stores is the best dispatch in hindsight of the hub with none.")
    for remark in run.remarks:
        say(remark)


def command(
    task: Annotated[str, Option(help="rts, market, district, or a task file with dated series.")],
    policy: Annotated[list[str], Option(help=POLICY_HELP)],
    start: Annotated[str | None, Option("--from", metavar="DATE", help="The first day.")] = None,
    end: Annotated[str | None, Option("--to", metavar="DATE", help="The last day.")] = None,
    csv: Annotated[Path | None, Option(help="Write each period's dispatch here.")] = None,
    json: Annotated[Path | None, Option(help="Write the bill here.")] = None,
    plot: Annotated[Path | None, Option(help=PLOT_HELP)] = None,
    week: Annotated[str | None, Option(metavar="DATE", help=WEEK_HELP)] = None,
    hindsight: Annotated[bool, Option(help=BESIDE_HELP)] = True,
    gap: Annotated[float | None, Option(help=GAP_HELP)] = None,
    time_limit: Annotated[float | None, Option(metavar="SECONDS", help=LIMIT_HELP)] = None,
    readings: options.Readings = None,
    guard: options.Guard = None,
    seed: options.Seed = 0,
    unpickle: options.Unpickle = False,
    normaliser: options.Normalisers = None,
    action_mode: options.ActionMode = None,
    force: options.Force = False,
) -> None:
    """Run a policy from one date to another without a break, and itemise its bill.

    After Ctrl-C in the search for hindsight, the policy's own bill is still shown and written.
    """
    from flexeh_gym import load_task, simulate
    from flexeh_gym.cli.models import saved_models
    from flexeh_gym.evaluation.summary import as_json
    from flexeh_gym.simulation.result import day_of_run
    from flexeh_gym.tasks.span import span_of

    name, *more = policy
    if more:
        raise InputError("A run has one --policy. Simulate each on its own: hindsight is cached.")
    pictures = [plot.with_stem(f"{plot.stem}-{kind}") for kind in _FIGURES] if plot else []
    check_outputs(force, csv, json, pictures=pictures)
    found = load_task(task, readings=readings)
    if week is not None:
        if not plot:
            raise InputError("--week chooses the week that --plot draws: give that too.")
        day_of_run(span_of(found, start, end), week)
    models = saved_models(policy, normaliser or (), unpickle, action_mode, guard)
    print_warnings(found)
    with progress_bar(name, log=True) as progress:
        run = simulate(
            models[name](found) if name in models else name,
            *(found, start, end),
            guard=guard,
            action_mode=action_mode,
            seed=seed,
            gap=gap,
            time_limit=time_limit,
            progress=progress,
        )
    if csv:
        write_atomic(csv, run.csv())
    finished = False
    try:
        for stores in (True, False) if hindsight else ():
            with progress_bar("hindsight" if stores else "without stores", log=True) as progress:
                run.solve_hindsight(stores, progress)
        finished = True
    except KeyboardInterrupt:
        raise Exit(130) from None
    finally:
        if json:
            write_atomic(json, as_json(run.summary(hindsight and finished)))
        _print_bill(run)
    if pictures:
        from flexeh_gym.plots.style import save

        figures = run.plot_months(), run.plot_durations(), run.plot_week(week)
        for figure, picture in zip(figures, pictures, strict=True):
            save(figure, picture)
        say(f"Drew {', '.join(map(str, pictures))}.")
