"""The names of the measured sites, their sources, and the suites that they form."""

from dataclasses import dataclass

from flexeh_gym.tasks.days import Days

__all__ = ["SITES", "SOURCES", "SUITES", "Source", "is_downloaded", "source_of"]


@dataclass(frozen=True)
class Source:
    """A published data set that gives one or more sites.

    Attributes:
        repository: `OWNER/REPOSITORY` on GitHub, or None if the data ships with the package.
        seen, unseen: The numbers of its buildings, if it has several. Policies may be tuned on
            the seen ones only.
    """

    name: str
    devices: str
    measured: str
    licence: str
    repository: str | None = None
    commit: str = ""
    seen: tuple[int, ...] = ()
    unseen: tuple[int, ...] = ()

    def named(self, numbers: tuple[int, ...]) -> tuple[str, ...]:
        """The names of the sites with these numbers."""
        return tuple(f"{self.name}-{number}" for number in numbers)

    @property
    def sites(self) -> tuple[str, ...]:
        """The names of all its sites."""
        return self.named(self.seen + self.unseen) or (self.name,)


_SOURCES = (
    Source(
        "stanford",
        devices="chillers, heat recovery, gas heaters, hot and cold tanks",
        measured="power, heat and cold loads, price",
        licence="MIT",
        repository="jdechalendar/sesi",
        commit="d8e71290d14bbec6e3e19ffbcc38daed81658082",
    ),
    Source(
        "rye",
        devices="battery, hydrogen store",
        measured="power load, wind, solar, price",
        licence="none stated",
        repository="AneoGroup/tronderenergi-ai-hackathon-2021",
        commit="0cb134f5cb7fd8881edde499a41dde8f85ed6328",
    ),
    Source(
        "sydney",
        devices="battery",
        measured="power load, solar",
        licence="none stated",
        repository="pierre-haessig/solarhome-control-bench",
        commit="92f794b1e71f999b182219e35140b6e3ba4d59d0",
    ),
    Source(
        "cambridge",
        devices="heat pump, gas boiler, battery, thermal store",
        measured="power load, gas use, price, CO₂, air temperature",
        licence="MIT; none for prices and weather",
        repository="EECi/Cambridge-Estates-Building-Energy-Archive",
        commit="97b8a6b79a66296f54bf4f0c74c23b7d6b541bae",
        seen=(0, 5, 8, 16, 33, 35, 36, 40, 56, 57),
        unseen=(58, 62, 63, 64, 96, 97, 105, 111, 112),
    ),
    Source(
        "fontana",
        devices="battery",
        measured="power load, solar, CO₂",
        licence="MIT",
        seen=(1, 2, 3, 4, 5),
        unseen=(6, 7, 8, 9, 10, 11, 13, 14, 16, 17),
    ),
)
SOURCES = {source.name: source for source in _SOURCES}
SITES = tuple(site for source in _SOURCES for site in source.sites)


def _suites() -> dict[str, tuple[str, ...]]:
    suites = {"sites": SITES}
    for source in _SOURCES:
        if source.seen:
            suites[source.name] = source.sites
            suites[f"{source.name}-seen"] = source.named(source.seen)
            suites[f"{source.name}-unseen"] = source.named(source.unseen)
    return suites


SUITES = _suites()


def source_of(site: str) -> Source:
    """The source of one of the `SITES`."""
    return SOURCES[site.partition("-")[0]]


def is_downloaded(task: Days) -> bool:
    """Whether `task` holds a site's downloaded data, which may not be redistributed."""
    site = task.measured_site
    return site is not None and source_of(site.name).repository is not None
