"""A suite's scores and ranks, as pure functions of its episodes' costs.

A site's score is the share of its stores' possible saving that a policy achieves. A data source's
score is the mean over its sites, and the suite's is the mean over its sources.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from flexeh_gym.errors import unknown
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import doubt, is_base, ratio, ratio_interval, t_quantile
from flexeh_gym.tasks.sites.catalogue import SUITES
from flexeh_gym.tasks.task import LATE_MARK

__all__ = ["SiteCosts", "SuiteRow", "SuiteTable", "suite_table"]

# With fewer training seeds than this, intervals ignore the variance between seeds, as on a board.
_FEWEST_SEEDS = 3
# In percentage points of saving. A smaller difference is float32 rounding, however consistent.
_NEGLIGIBLE_PCT = 1e-3

Ends = tuple[float, float]
# For each site, a cost above hindsight or a difference of two, as training seeds by episodes.
Losses = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class SiteCosts:
    """The costs of one site's episodes.

    Attributes:
        calendar: The episodes' dates. Sites with the same source and dates share their weather.
        groups: Each episode's week.
        accuracy: The solvers' tolerance on a cost.
        costs: For each policy, its costs as training seeds by episodes.
        labels: Each policy's name in tables.
        oracles: The policies that were shown the future.
    """

    calendar: tuple[str, ...]
    groups: np.ndarray
    hindsight: np.ndarray
    no_stores: np.ndarray
    accuracy: float
    costs: Mapping[str, np.ndarray]
    labels: Mapping[str, str]
    oracles: frozenset[str]

    @classmethod
    def of(cls, results: Mapping[str, Sequence[Result]], labels: Mapping[str, str]) -> "SiteCosts":
        """The costs in each policy's results, one for each training seed."""
        first = next(iter(results.values()))[0]
        return cls(
            calendar=tuple(first.task.labels(first.split, first.indices)),
            groups=first.groups,
            hindsight=first.hindsight.cost,
            no_stores=first.no_stores.cost,
            accuracy=first.accuracy,
            costs={name: np.array([run.cost for run in runs]) for name, runs in results.items()},
            labels=labels,
            oracles=frozenset(name for name, runs in results.items() if runs[0].oracle),
        )

    @property
    def possible(self) -> np.ndarray:
        """What the stores save in each episode in hindsight."""
        return self.no_stores - self.hindsight


@dataclass(frozen=True)
class SuiteRow:
    """One policy's saving against no stores, in percent: 100 at hindsight.

    Attributes:
        label: The policy's name with its marks, such as "greedy (guard)".
        no_store_saving_pct, no_store_saving_ci_pct: Over the suite, with the 95% interval. They
            are NaN unless the policy has a result on every site.
        by_source, by_source_ci_pct: The same for each source.
        by_site: The same for each site, without an interval.
        missing: The sites on which the policy has no result.
        interval_doubt: Why the interval is unreliable, if it is.
        rank: The best and the worst rank that the paired intervals allow. None for an oracle, or
            without a score.
        by_part, by_part_ci_pct: The saving on a source's seen sites and on its unseen ones, under
            names such as "fontana-unseen", if the suite holds both.
    """

    policy: str
    label: str
    oracle: bool
    no_store_saving_pct: float
    no_store_saving_ci_pct: Ends
    by_source: Mapping[str, float]
    by_source_ci_pct: Mapping[str, Ends]
    by_site: Mapping[str, float]
    missing: tuple[str, ...]
    interval_doubt: str | None
    rank: tuple[int, int] | None = None
    by_part: Mapping[str, float] = field(default_factory=dict)
    by_part_ci_pct: Mapping[str, Ends] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class SuiteTable:
    """The policies' scores on a suite.

    Attributes:
        episodes: The total number of episodes on the sites that have results.
        sources: The source of each site.
        rows: The best first, then oracles, then those without a score.
        left_out: Sites on which stores save nothing in hindsight. They count in no mean.
        differences: For each pair of policies, the first's saving less the second's on the same
            episodes, with its 95% interval.
    """

    name: str
    split: str
    episodes: int
    sources: Mapping[str, str]
    rows: tuple[SuiteRow, ...]
    left_out: tuple[str, ...] = ()
    differences: Mapping[tuple[str, str], tuple[float, Ends]] = field(default_factory=dict)

    def row(self, policy: str) -> SuiteRow:
        """The row of a policy."""
        rows = {row.policy: row for row in self.rows}
        if policy not in rows:
            raise unknown("policy", policy, rows)
        return rows[policy]


def _weights(sources: Mapping[str, str]) -> dict[str, float]:
    sizes = Counter(sources.values())
    return {site: 1 / (len(sizes) * sizes[source]) for site, source in sources.items()}


def _blocks(sites: Mapping[str, SiteCosts], sources: Mapping[str, str]) -> Iterator[list[str]]:
    """The groups of sites whose weeks are resampled jointly."""
    blocks = defaultdict(list)
    for site, source in sources.items():
        blocks[source, sites[site].calendar].append(site)
    yield from blocks.values()


def _seed_reach(
    term: Losses, sites: Mapping[str, SiteCosts], weights: Mapping[str, float]
) -> float:
    """The half-width of the t-interval that a policy's training seeds give its score."""
    seeds = min(len(term[site]) for site in weights)
    if seeds < _FEWEST_SEEDS:
        return 0.0
    scores = np.zeros(seeds)
    for site, weight in weights.items():
        scores += weight * term[site][:seeds].sum(axis=1) / sites[site].possible.sum()
    return t_quantile(seeds - 1) * float(scores.std(ddof=1)) / math.sqrt(seeds)


def _loss(
    terms: Sequence[Losses], sites: Mapping[str, SiteCosts], sources: Mapping[str, str]
) -> tuple[float, Ends, str | None]:
    """The sum of `terms` in % of the possible saving, its interval, and any caveat on that.

    A mean of several sites' ratios is written as one ratio of sums over their common weeks, with
    the same value and the same first-order response to each week. `ratio_interval` resamples those
    weeks. Blocks are independent, so their half-widths add in quadrature.
    """
    weights, value, reaches, doubts = _weights(sources), 0.0, [], []
    for block in _blocks(sites, sources):
        mean, shares, residuals = 0.0, np.zeros(1), np.zeros(1)
        for site in block:
            lost = np.sum([term[site].mean(axis=0) for term in terms], axis=0)
            possible, weight = sites[site].possible, weights[site]
            own = ratio(lost, possible)
            mean += weight * own
            shares = shares + weight * possible / possible.sum()
            residuals = residuals + weight * (lost - own * possible) / possible.sum()
        total, groups = shares.sum(), sites[block[0]].groups
        numerator = mean / total * shares + residuals
        low, high = ratio_interval(numerator, shares, groups)
        value += mean
        reaches.append((mean - total * low, total * high - mean))
        doubts.append(doubt(numerator, shares, groups))
    seeds = [_seed_reach(term, sites, weights) for term in terms]
    below, above = (math.hypot(*side, *seeds) for side in zip(*reaches, strict=True))
    widest = int(np.argmax(np.sum(reaches, axis=1)))
    return 100 * value, (100 * (value - below), 100 * (value + above)), doubts[widest]


def _saving(
    losses: Losses, sites: Mapping[str, SiteCosts], sources: Mapping[str, str]
) -> tuple[float, Ends, str | None]:
    if not sources or not sources.keys() <= losses.keys():
        return math.nan, (math.nan, math.nan), None
    loss, (low, high), unsure = _loss([losses], sites, sources)
    # No policy saves more than hindsight.
    return 100 - loss, (100 - high, 100 - max(low, min(loss, 0.0))), unsure


def _parts(sources: Mapping[str, str]) -> dict[str, dict[str, str]]:
    """The seen and the unseen sites of each source that has both among `sources`."""
    parts: dict[str, dict[str, str]] = {}
    for source in dict.fromkeys(sources.values()):
        names = [name for name in (f"{source}-seen", f"{source}-unseen") if name in SUITES]
        own = {
            name: {site: source for site in sources if site.removesuffix(LATE_MARK) in SUITES[name]}
            for name in names
        }
        if all(own.values()):
            parts |= own
    return parts


def _row(
    policy: str, losses: Losses, sites: Mapping[str, SiteCosts], sources: Mapping[str, str]
) -> SuiteRow:
    value, ends, unsure = _saving(losses, sites, sources)
    each = {
        name: _saving(losses, sites, {site: name for site in sources if sources[site] == name})
        for name in dict.fromkeys(sources.values())
    }
    parts = {name: _saving(losses, sites, own) for name, own in _parts(sources).items()}
    by_site = dict.fromkeys(sources, math.nan)
    for site, lost in losses.items():
        by_site[site] = 100 * (1 - ratio(lost.mean(axis=0), sites[site].possible))
    return SuiteRow(
        policy=policy,
        label=next(
            (site.labels[policy] for site in sites.values() if policy in site.labels), policy
        ),
        oracle=any(policy in site.oracles for site in sites.values()),
        no_store_saving_pct=value,
        no_store_saving_ci_pct=ends,
        by_source={name: score[0] for name, score in each.items()},
        by_source_ci_pct={name: score[1] for name, score in each.items()},
        by_site=by_site,
        missing=tuple(site for site in sources if site not in losses),
        interval_doubt=unsure,
        by_part={name: score[0] for name, score in parts.items()},
        by_part_ci_pct={name: score[1] for name, score in parts.items()},
    )


def _order(row: SuiteRow) -> tuple[bool, bool, float]:
    unscored = math.isnan(row.no_store_saving_pct)
    return unscored, row.oracle, 0.0 if unscored else -row.no_store_saving_pct


def _ranked(
    rows: Sequence[SuiteRow], differences: Mapping[tuple[str, str], tuple[float, Ends]]
) -> Iterator[SuiteRow]:
    rivals = [row.policy for row in rows if not any(_order(row)[:2])]
    for row in rows:
        if row.policy not in rivals:
            yield row
            continue
        gaps = [differences[row.policy, other] for other in rivals if other != row.policy]
        worse = sum(high < 0 and gap < -_NEGLIGIBLE_PCT for gap, (_, high) in gaps)
        better = sum(low > 0 and gap > _NEGLIGIBLE_PCT for gap, (low, _) in gaps)
        yield replace(row, rank=(1 + worse, len(rivals) - better))


def suite_table(
    name: str,
    split: str,
    sources: Mapping[str, str],
    sites: Mapping[str, SiteCosts],
    policies: Sequence[str],
) -> SuiteTable:
    """Score and rank `policies`. `sources` names every site, and `sites` holds those with costs."""
    left_out = [n for n, site in sites.items() if not is_base(site.possible, site.accuracy)]
    counted = {site: source for site, source in sources.items() if site not in left_out}
    losses: dict[str, dict[str, np.ndarray]] = {policy: {} for policy in policies}
    for site in counted.keys() & sites.keys():
        for policy, costs in sites[site].costs.items():
            losses[policy][site] = costs - sites[site].hindsight
    rows = sorted((_row(policy, losses[policy], sites, counted) for policy in policies), key=_order)
    scored = [row.policy for row in rows if not math.isnan(row.no_store_saving_pct)]
    differences = {}
    for first, second in combinations(scored, 2):
        negated = {site: -lost for site, lost in losses[first].items()}
        gap, (low, high), _ = _loss([losses[second], negated], sites, counted)
        differences[first, second] = gap, (low, high)
        differences[second, first] = -gap, (-high, -low)
    ranked = tuple(_ranked(rows, differences))
    episodes = sum(len(site.groups) for site in sites.values())
    return SuiteTable(name, split, episodes, sources, ranked, tuple(sorted(left_out)), differences)
