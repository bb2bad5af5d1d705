"""Building a measured site's task from its source's task file and its series."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import pandas as pd

from flexeh_gym.tasks.building.task_file import task_of_document
from flexeh_gym.tasks.sites import series
from flexeh_gym.tasks.sites.catalogue import source_of
from flexeh_gym.tasks.sites.download import RemoteFile, fetch
from flexeh_gym.tasks.sites.series import CAMBRIDGE_MEANS, DATA
from flexeh_gym.tasks.task import Task

__all__ = ["fetch_sites", "files_of", "site_task"]

_PATHS = {
    "stanford": ("data/jl_in/jlInput_x0.csv",),
    "rye": ("data/train.csv", "data/test.csv"),
    "sydney": ("data/data_2011-2012.csv",),
    "cambridge": (
        "building_data/processed_data/UCam_Building_b{number}/electricity/2019.csv",
        "building_data/processed_data/UCam_Building_b{number}/gas/2019.csv",
        "aux_data/AgileOctopus Pricing Data/processed_data/import_price_regA/2019.csv",
        "aux_data/NationalGridESO Carbon Intensity Data/processed_data/2019.csv",
        "aux_data/MetOffice Weather Data/processed_data/bedford/2019.csv",
    ),
    "fontana": (),
}
_SIZES = ("import_mw", "max_mw", "power_mw", "capacity_mwh")


def _number(site: str) -> int:
    return int(site.partition("-")[2] or 0)


def files_of(site: str) -> list[RemoteFile]:
    """The files that a site downloads."""
    lines = (DATA / "SHA256SUMS").read_text(encoding="utf-8").splitlines()
    hashes = {path: sha256 for sha256, path in (line.split(maxsplit=1) for line in lines)}
    source = source_of(site)
    paths = [
        f"{source.repository}/{source.commit}/{path.format(number=_number(site))}"
        for path in _PATHS[source.name]
    ]
    return [RemoteFile(path, hashes[path]) for path in paths]


def fetch_sites(sites: Iterable[str], purpose: str) -> None:
    """Download the files of these sites that the cache lacks."""
    fetch([file for site in sites for file in files_of(site)], purpose)


def _series(site: str) -> pd.DataFrame:
    paths = fetch(files_of(site), site)
    match source_of(site).name:
        case "stanford":
            return series.stanford(*paths)
        case "rye":
            return series.rye(*paths)
        case "sydney":
            return series.sydney(*paths)
        case "cambridge":
            return series.cambridge(_number(site), *paths)
        case _:
            return series.fontana(_number(site))


def _scaled(table: dict[str, Any], factor: float) -> dict[str, Any]:
    """A hub's table with the size of every device multiplied by `factor`."""
    scaled = dict(table)
    for key, value in table.items():
        if key in _SIZES:
            scaled[key] = round(value * factor, 9)
        elif isinstance(value, dict):
            scaled[key] = _scaled(value, factor)
    return scaled


def document_of(site: str) -> dict[str, Any]:
    """A site's settings, as the tables of a task file."""
    source = source_of(site).name
    common, own = (
        tomllib.loads((DATA / f"{name}.toml").read_text(encoding="utf-8"))
        for name in ("common", source)
    )
    if source == "cambridge":
        own["hub"] = _scaled(own["hub"], CAMBRIDGE_MEANS[_number(site)][0])
    return common | own | {"name": site}


def _merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(table)
    for key, value in changes.items():
        merged[key] = _merged(table.get(key, {}), value) if isinstance(value, dict) else value
    return merged


def site_variant(site: str, changes: Mapping[str, Any]) -> Task:
    """A site's series under its own settings, with `changes` to the tables of its task file."""
    return task_of_document(_merged(document_of(site), changes), DATA, _series(site))


@lru_cache(maxsize=64)
def site_task(site: str) -> Task:
    """The task of one of the `SITES`. Its files are downloaded if the cache lacks them."""
    task = site_variant(site, {})
    # The notes are advice to a task file's author. The manual documents each source instead.
    task = replace(task, notes=())
    return replace(task, measured_site=task)
