"""`flexeh reproduce`: compute the paper's tables and figures."""

from pathlib import Path
from typing import Annotated

from typer import Option

from flexeh_gym.cli import options
from flexeh_gym.cli.output import print_table, progress_bar, say
from flexeh_gym.files.atomic import check_folder, write_atomic

DATA_HELP = "The folder with the authors' two workbooks. By default the built-in days are used."


def command(
    out: Annotated[Path, Option("--out", help="The folder for tables and figures.")],
    data: Annotated[Path | None, Option("--data", help=DATA_HELP)] = None,
    episodes: options.Episodes = None,
    workers: Annotated[int, Option(help="Processes; -1 is one per core.")] = -1,
    force: options.Force = False,
) -> None:
    """Compute the paper's Tables I to III and Figures 4 to 10, beside its published numbers."""
    from flexeh_gym.plots.style import save
    from flexeh_gym.reproduction.figures import figures
    from flexeh_gym.reproduction.study import run_study
    from flexeh_gym.reproduction.tables import table_files, tables

    check_folder(out, force)
    with progress_bar("Days played", log=True) as progress:
        study = run_study(data, episodes, workers, progress)
    for name, content in table_files(study).items():
        write_atomic(out / name, content)
    with progress_bar("Figures"):
        for name, figure in figures(study):
            for ending in ("png", "pdf"):
                save(figure, out / f"{name}.{ending}")
    for table in tables(study):
        say(table.title, "bold")
        print_table([name.replace(" ", "\n", 1) for name in table.header], table.rows)
        say("\n".join([*table.notes, ""]))
    say(f"Tables and figures are in {out}.")
