"""Rows, paired differences and ranks, from verified results on the same episodes."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from flexeh_gym.errors import unknown
from flexeh_gym.evaluation.floor.bound import Floor, shipped_floor
from flexeh_gym.evaluation.hindsight import Hindsight
from flexeh_gym.evaluation.result import Result
from flexeh_gym.evaluation.statistics import doubt, loss_ends, percentage, seeded_interval
from flexeh_gym.leaderboard.credits import Credits, combined
from flexeh_gym.leaderboard.names import labelled
from flexeh_gym.leaderboard.records import Absence, Contest, Key
from flexeh_gym.leaderboard.verification import Entry
from flexeh_gym.tasks.task import Task

WORST_SHARE = 0.1
# In points of regret. A smaller difference comes from rounding actions to float32, so it is a tie.
_NEGLIGIBLE_PCT = 1e-4
# With two seeds, a t-interval spans 12.7 standard errors, and the row would tie with every other.
_FEWEST_SEEDS = 3
_UNKNOWN = math.nan, math.nan


@dataclass(frozen=True, eq=False)
class Row:
    """One policy in a table. Figures are means over its training seeds.

    Attributes:
        results: One for each of `training_seeds`, or a single one if the policy does not learn.
        regret_ci_pct: The 95% interval over days, and over seeds if there are three or more.
        worst_regret_pct: The mean excess cost of the tenth of the episodes where it is largest,
            over the mean hindsight cost of all.
        cost, unserved_mwh: Means per episode.
        seconds_per_decision: As the result files report it: no replay can check it.
        rank: The best and the worst rank that the data allows. None for an oracle.
        excess_cost, excess_ci: The mean cost above hindsight, and its 95% interval.
        saving_pct: The share of the possible saving, from idle stores to hindsight.
        interval_doubt: Why the intervals are unreliable, if they are.
        avoidable_pct, avoidable_ci_pct: The most regret that a better policy could save, and its
            95% interval. None unless the table has a floor.
        credits: The author, the link to the code, and the training steps of its longest seed.
    """

    policy: str
    guard: bool
    oracle: bool
    training_seeds: tuple[int, ...]
    results: tuple[Result, ...]
    regret_pct: float
    regret_ci_pct: tuple[float, float]
    variable_regret_pct: float
    worst_regret_pct: float
    cost: float
    unserved_mwh: float
    spill_pct: float
    seconds_per_decision: float
    rank: tuple[int, int] | None = None
    excess_cost: float = math.nan
    excess_ci: tuple[float, float] = _UNKNOWN
    saving_pct: float = math.nan
    interval_doubt: str | None = None
    model_gradients: bool = False
    avoidable_pct: float | None = None
    avoidable_ci_pct: tuple[float, float] = _UNKNOWN
    credits: Credits = field(default_factory=Credits)

    def mean_of(self, total: str) -> float:
        """The mean per episode of one of its results' totals, such as `missed_mwh`."""
        return float(np.mean([getattr(result, total).mean() for result in self.results]))

    @property
    def co2_t(self) -> float:
        """The mean tonnes of CO₂ per episode. NaN unless an import has a CO₂ intensity."""
        return float(
            np.mean([math.nan if r.co2_t is None else r.co2_t.mean() for r in self.results])
        )

    @property
    def score(self) -> tuple[float, tuple[float, float]]:
        """The ranking score and its interval: regret, or excess cost where regret is NaN."""
        if math.isnan(self.regret_pct):
            return self.excess_cost, self.excess_ci
        return self.regret_pct, self.regret_ci_pct

    @property
    def marks(self) -> tuple[str, ...]:
        """The marks after its name, such as "guard" or "3 seeds"."""
        marks, count = self.results[0].marks, len(self.training_seeds)
        if count == 0:
            return marks
        seeds = "1 seed" if count == 1 else f"{count} seeds"
        return (*marks, f"{seeds} only" if count < _FEWEST_SEEDS else seeds)

    @property
    def label(self) -> str:
        """The name with its marks."""
        return labelled(self.policy, self.marks)


@dataclass(frozen=True)
class Difference:
    """One row's regret minus another's on the same episodes, in points, with its 95% interval.

    Attributes:
        excess_cost, excess_ci: The same difference in money per episode.
        interval_doubt: Why the intervals are unreliable, if they are.
        accuracy: The solvers' tolerance, in money. A smaller difference counts as zero.
    """

    regret_pct: float
    ci_pct: tuple[float, float]
    excess_cost: float = math.nan
    excess_ci: tuple[float, float] = _UNKNOWN
    interval_doubt: str | None = None
    accuracy: float = 0.0

    def __neg__(self) -> "Difference":
        return replace(
            self,
            regret_pct=-self.regret_pct,
            ci_pct=(-self.ci_pct[1], -self.ci_pct[0]),
            excess_cost=-self.excess_cost,
            excess_ci=(-self.excess_ci[1], -self.excess_ci[0]),
        )

    @property
    def score(self) -> tuple[float, tuple[float, float]]:
        """The difference and its interval: in points of regret, or in money where regret is NaN."""
        if math.isnan(self.regret_pct):
            return self.excess_cost, self.excess_ci
        return self.regret_pct, self.ci_pct

    @property
    def verdict(self) -> str:
        """Whether the first row is "better" or "worse", or "tied" if the interval includes 0."""
        value, (low, high) = self.score
        least = self.accuracy if math.isnan(self.regret_pct) else _NEGLIGIBLE_PCT
        if low > 0 and value > least:
            return "worse"
        return "better" if high < 0 and value < -least else "tied"


@dataclass(frozen=True, eq=False)
class Table:
    """All results on the same episodes of one task.

    Attributes:
        rows: In order of cost, with the oracles last.
        differences: The key (i, j) holds row i minus row j.
        absences: The policies that failed on these episodes, or cannot run on the task.
        failed_reruns: Later runs that failed, of policies whose earlier results stand.
        draws: The number of draws of each episode's noise.
        floor: The lower bound on the cost of any policy that does not see the future. None unless
            it ships with the package for these episodes.
    """

    name: str
    task: Task
    split: str
    episodes: int
    rows: tuple[Row, ...]
    differences: Mapping[tuple[int, int], Difference]
    absences: tuple[Absence, ...]
    failed_reruns: tuple[Absence, ...] = ()
    draws: int = 1
    floor: Floor | None = None

    @property
    def hindsight(self) -> Hindsight | None:
        """The optimum of the episodes, if any policy has a result on them."""
        return self.rows[0].results[0].hindsight if self.rows else None

    @property
    def contest(self) -> Contest:
        """Its task and episodes."""
        task = self.task
        return Contest(
            self.name, task.fingerprint, task.days, self.split, self.episodes, self.draws
        )

    @property
    def in_money(self) -> bool:
        """Whether regret in % has no meaning here, so that rows are ranked by excess cost."""
        return bool(self.rows) and math.isnan(self.rows[0].regret_pct)

    def _index(self, name: str) -> int:
        labels = [row.label for row in self.rows]
        named = [index for index, row in enumerate(self.rows) if row.policy == name]
        if name not in labels and len(named) != 1:
            raise unknown("row", name, labels)
        return labels.index(name) if name in labels else named[0]

    def row(self, name: str) -> Row:
        """The row with this label, or the only one of this policy."""
        return self.rows[self._index(name)]

    def difference(self, first: str, second: str) -> Difference:
        """The regret of `first` minus that of `second`, both named as for `row`."""
        pair = self._index(first), self._index(second)
        none = Difference(0.0, (0.0, 0.0), 0.0, (0.0, 0.0))
        return none if pair[0] == pair[1] else self.differences[pair]


def _excess(results: Iterable[Result]) -> np.ndarray:
    return np.array([result.excess_cost for result in results])


def _worst_regret_pct(result: Result) -> float:
    count = math.ceil(round(WORST_SHARE * len(result.cost), 9))
    worst = np.sort(result.excess_cost)[-count:].mean()
    # The worst episodes differ between rows. Dividing by the cost of all keeps rows comparable.
    return percentage(np.full(len(result.cost), worst), result.hindsight.cost, result.accuracy)


def _difference(terms: list[np.ndarray], sample: Result, regret_pct: float) -> Difference:
    """A `Difference` from summed terms of excess cost, each of shape (seeds, episodes)."""
    # With too few seeds, their mean is taken as fixed, and the interval covers only the days.
    terms = [
        term.mean(axis=0, keepdims=True) if len(term) < _FEWEST_SEEDS else term for term in terms
    ]
    mean, groups = np.sum([term.mean(axis=0) for term in terms], axis=0), sample.groups
    low, high = _UNKNOWN
    if not math.isnan(regret_pct):
        low, high = seeded_interval(terms, sample.hindsight.cost, groups)
    return Difference(
        regret_pct,
        (100 * low, 100 * high),
        float(mean.mean()),
        seeded_interval(terms, np.ones(len(mean)), groups),
        doubt(mean, sample.score_base, groups),
        sample.accuracy,
    )


def _row(entries: Sequence[Entry]) -> Row:
    results = tuple(entry.result for entry in entries)
    first, seeds = results[0], [entry.header.training_seed for entry in entries]

    def mean(figure: Callable[[Result], float]) -> float:
        return float(np.mean([figure(result) for result in results]))

    regret = mean(lambda result: result.regret_pct)
    loss = _difference([_excess(results)], first, regret)
    return Row(
        policy=first.policy,
        guard=first.guard,
        oracle=first.oracle,
        training_seeds=tuple(seed for seed in seeds if seed is not None),
        results=results,
        regret_pct=regret,
        regret_ci_pct=loss_ends(loss.ci_pct, regret),
        excess_cost=loss.excess_cost,
        excess_ci=loss_ends(loss.excess_ci, loss.excess_cost),
        saving_pct=mean(lambda result: result.saving_pct),
        interval_doubt=loss.interval_doubt,
        model_gradients=first.model_gradients,
        variable_regret_pct=mean(lambda result: result.variable_regret_pct),
        worst_regret_pct=mean(_worst_regret_pct),
        cost=mean(lambda result: result.cost.mean()),
        unserved_mwh=mean(lambda result: result.unserved_mwh.mean()),
        spill_pct=mean(lambda result: result.spill_pct),
        seconds_per_decision=mean(lambda result: result.seconds_per_decision),
        credits=combined([entry.header.credits for entry in entries]),
    )


def _with_avoidable(row: Row, floor: Floor) -> Row:
    first, value = row.results[0], math.nan
    above = np.array([floor.charged_cost(result) - floor.cost for result in row.results])
    if not row.oracle:
        value = percentage(above.mean(axis=0), floor.hindsight_cost, first.accuracy)
    ends = loss_ends(_difference([above], first, value).ci_pct, value)
    return replace(row, avoidable_pct=value, avoidable_ci_pct=ends)


def _differences(rows: Sequence[Row]) -> dict[tuple[int, int], Difference]:
    found = {}
    for (i, first), (j, second) in combinations(enumerate(rows), 2):
        terms = [_excess(first.results), -_excess(second.results)]
        found[i, j] = _difference(terms, first.results[0], first.regret_pct - second.regret_pct)
        found[j, i] = -found[i, j]
    return found


def _is_rerun(absence: Absence, result: Key) -> bool:
    """Whether `absence` is a failed rerun of a policy that already has this result."""
    if absence.training_seed is None and result.training_seed is not None:
        # A learned policy that fails to load is recorded before its seeds and guard are known.
        return absence.policy == result.policy and (result.guard or not absence.guard)
    return absence.stem == result.stem


def make_table(
    contest: Contest, task: Task, entries: Iterable[Entry], absences: Iterable[Absence] = ()
) -> Table:
    """Group the entries of one contest into rows, and rank them."""
    grouped: dict[tuple[object, ...], list[Entry]] = {}
    for entry in sorted(entries, key=lambda entry: entry.header.training_seed or 0):
        header = entry.header
        kind = header.policy, entry.result.marks, header.training_seed is None
        grouped.setdefault(kind, []).append(entry)
    rows = sorted(map(_row, grouped.values()), key=lambda row: (row.oracle, row.cost, row.label))
    floor = shipped_floor(rows[0].results[0]) if rows else None
    if floor:
        rows = [_with_avoidable(row, floor) for row in rows]
    differences = _differences(rows)
    rivals = sum(not row.oracle for row in rows)
    for i in range(rivals):
        verdicts = [differences[i, j].verdict for j in range(rivals) if j != i]
        rank = 1 + verdicts.count("worse"), rivals - verdicts.count("better")
        rows[i] = replace(rows[i], rank=rank)
    keys = [entry.header for row in grouped.values() for entry in row]
    missing: list[Absence] = []
    reruns: list[Absence] = []
    for absence in absences:
        if any(_is_rerun(absence, key) for key in keys):
            reruns.append(absence)
        else:
            missing.append(absence)
    return Table(
        name=contest.task,
        task=task,
        split=contest.split,
        episodes=contest.episodes,
        rows=tuple(rows),
        differences=differences,
        absences=tuple(missing),
        failed_reruns=tuple(reruns),
        draws=contest.draws,
        floor=floor,
    )
