"""`flexeh sites`: list the measured sites, and download their files."""

from typing import Annotated

import typer

from flexeh_gym.cli.output import print_table, say
from flexeh_gym.files.cache import cache_folder

FETCH_HELP = "Download every site's files now, as before a job on a machine without a network."


def command(fetch: Annotated[bool, typer.Option("--fetch", help=FETCH_HELP)] = False) -> None:
    """List the measured sites, which --task takes by name."""
    from flexeh_gym.tasks.sites.catalogue import SITES, SOURCES, SUITES
    from flexeh_gym.tasks.sites.tasks import fetch_sites, files_of

    if fetch:
        fetch_sites(SITES, "all sites")
    for source in SOURCES.values():
        origin = source.repository or "the CityLearn Challenge 2022"
        say(f"{source.name}, from {origin}", "bold")
        say(f"Devices: {source.devices}. Measured: {source.measured}. Licence: {source.licence}.")
        rows = []
        for site in source.sites:
            if source.repository is None:
                state = "ships with the package"
            elif all(file.is_cached for file in files_of(site)):
                state = "in the cache"
            else:
                state = "not downloaded yet"
            rows.append([site, "unseen" if site in source.named(source.unseen) else "seen", state])
        print_table(["Site", "Tuning", "Data"], rows, left=3)
        say("")
    say("Tune a policy on the training and validation weeks of the seen sites only.")
    say(f"Suites, for --suite: {', '.join(SUITES)}.")
    say(f"A site is downloaded on first use, or by --fetch, into {cache_folder() / 'sites'}.")
