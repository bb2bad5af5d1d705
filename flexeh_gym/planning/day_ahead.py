"""The paper's day-ahead problem (7) and its Appendix B.

Each trajectory dispatches the hub's scheduled devices, and may absorb any renewable power. Power
within the bounds (7c) is free. Power outside them, and unbalanced heat, are penalised slack.
"""

from functools import lru_cache
from threading import get_ident
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import sparse

from flexeh_gym.errors import InputError
from flexeh_gym.hub import Hub
from flexeh_gym.hub.assembly import STORES
from flexeh_gym.hub.layout import Layout
from flexeh_gym.hub.statement import Statement, Variable
from flexeh_gym.planning.node import assemble
from flexeh_gym.planning.qp import InfeasibleError, QuadraticProgram
from flexeh_gym.planning.tree import Tree
from flexeh_gym.planning.vectors import Vectors
from flexeh_gym.tasks.settings import EnvelopeSettings

Arrays = dict[str, np.ndarray]

# Per MW and period, against a reward of at most 1 for width.
BOUND_PENALTY = 10.0
# Higher than the power slack that a MW of heat can save, so heat is unbalanced only if it must be.
HEAT_PENALTY = 100.0
# The tie-break's weights in the paper's units; other hubs get the same weights in per-unit.
_TIE_COST = 0.001 * Hub().base_price
_TIE_SQUARES = 0.001 * 0.01 * Hub().unit_power_mw
_TOLERANCE = 1e-11
_TAKEN = Variable("renewable_taken", flows={"power": 1.0})
_SLACK = {
    Variable("renewable_above", flows={"power": 1.0}): BOUND_PENALTY,
    Variable("renewable_below", flows={"power": -1.0}): BOUND_PENALTY,
    Variable("heat_short", flows={"heat": 1.0}, slack=True): HEAT_PENALTY,
    Variable("heat_over", flows={"heat": -1.0}, slack=True): HEAT_PENALTY,
}


def _unit_price(hub: Hub) -> float:
    """The unit of price: `base_price`, as observed envelopes assume, unless solvers need another.

    Wear and final prices far above every penalty all give the same envelope, so they can be scaled.
    """
    prices = [price for s in hub.stores for price in (s.wear_per_mwh, s.final_price) if price]
    if hub.general and not hub.fuel_price:
        return min(prices, default=HEAT_PENALTY) / HEAT_PENALTY
    return max(hub.base_price, min(prices, default=0.0) / (10 * HEAT_PENALTY))


class _Pair:
    """Both trajectories under (7b) and (7d) to (7h): the lower one's columns, then the upper's."""

    def __init__(self, fields: Layout, periods: int) -> None:
        hub = fields.hub
        devices = [part for part in hub.statements(0.0) if part.scheduled]
        parts = [*devices, Statement("taken", (_TAKEN, *_SLACK))]
        node = assemble(fields, parts, 0.0, _unit_price(hub))
        tree = self.tree = Tree(node, np.full(periods, 24 / periods))
        self.slack = node.columns(*(variable.name for variable in _SLACK))

        def of(**terms: float) -> Any:
            return tree.each(np.array([[terms.get(name, 0.0) for name in node.names]]))

        self.renewable = of(renewable_taken=1, renewable_above=1, renewable_below=-1)
        self.outputs = {
            "renewable": self.renewable,
            "heat_slack": of(heat_short=1, heat_over=-1),
            **{f"{s}_power": of(**{f"{s}_charge": 1, f"{s}_discharge": -1}) for s in STORES},
            **{name: of(**{name: 1}) for name in node.names if name.endswith(("_level", "_power"))},
            **{name: of(**{name: 1}) for name in node.names if name.endswith("_heat")},
        }
        # The paper prints (7e) the other way round; its text and proof need this direction.
        signs = {"battery_power": 1, "battery_level": 1, "thermal_power": -1, "thermal_level": -1}
        rising = sparse.vstack([self.renewable, *(s * self.outputs[n] for n, s in signs.items())])
        self.a = sparse.block_diag([tree.a] * 2, "csc")
        self.g = sparse.vstack(
            [sparse.block_diag([tree.g] * 2), sparse.hstack([rising, -rising])], "csc"
        )

    def data(self, given: Arrays, bands: list, tie_cost: float, strict: bool) -> list[np.ndarray]:
        """c, b, h and the bounds, with each trajectory's free band of renewable power."""
        tree, node = self.tree, self.tree.node
        day = SimpleNamespace(renewable=np.abs(given["high"]), **given)
        parts, (taken,) = [], node.columns(_TAKEN.name)
        for band in bands:
            vectors = Vectors(tree, day, given["levels"])
            vectors.schedule(given["on"])
            # Wear and final prices are scaled so that a MW of slack weighs as much as one of fuel.
            vectors.cost *= [
                BOUND_PENALTY if n.endswith("discharge") else tie_cost for n in node.names
            ]
            vectors.cost[:, self.slack] = list(_SLACK.values())
            vectors.lower[:, taken], vectors.upper[:, taken] = np.divide(band, node.unit_mw)
            vectors.upper[:, self.slack] = 0.0 if strict else np.inf
            c, *rest = vectors.flat()
            c[tree.count * node.width :] *= BOUND_PENALTY
            parts.append((c, *rest))
        c, b, h, lower, upper = map(np.concatenate, zip(*parts, strict=True))
        return [c, b, np.append(h, np.zeros(self.g.shape[0] - len(h))), lower, upper]


_pair = lru_cache(maxsize=8)(_Pair)


@lru_cache(maxsize=8)
def _program(
    fields: Layout, periods: int, omega: float, tie_break: bool, solver: str, thread: int
) -> tuple[QuadraticProgram, Any]:
    """Problem (7) for one thread, and the matrix that gives the envelope's width."""
    pair = _pair(fields, periods)
    tree, node, width = pair.tree, pair.tree.node, sparse.hstack([-pair.renewable, pair.renewable])
    p = 2 * omega * width.T @ width
    if tie_break:
        squares = np.diag([2 * _TIE_SQUARES * name.endswith("charge") for name in node.names])
        own = tree.each(_TIE_COST * tree.hours[0] * node.curvature + squares)
        own.resize((tree.width, tree.width))
        p = p + sparse.block_diag([own] * 2)
    return QuadraticProgram(p.tocsc(), pair.a, pair.g, _TOLERANCE, solver), width.tocsr()


def _widest_band(pair: _Pair, given: Arrays, settings: EnvelopeSettings) -> tuple[float, float]:
    """Appendix B: the widest band [α, β] that the envelope can cover."""
    tree, high = pair.tree, given["high"]
    free = np.full(len(high), np.inf)
    bands = [(np.minimum(given["low"], 0.0), free), (-free, high)]
    c, b, h, lower, upper = pair.data(given, bands, 0.0, settings.strict)
    taken = sparse.eye(tree.width, format="csr")[tree.places(_TAKEN.name)[:, 0]]
    high = high[:, None] / tree.node.unit_mw
    shares = np.vstack([high * [-1, 0], high * [0, 1], [1, -1]])
    within = sparse.block_diag([taken, -taken, np.zeros((1, 0))])
    g = sparse.bmat([[pair.g, None], [within, shares]], "csc")
    a = sparse.hstack([pair.a, sparse.csc_matrix((len(b), 2))], "csc")
    program = QuadraticProgram(sparse.csc_matrix((len(c) + 2,) * 2), a, g, 1e-9, settings.solver)
    more: Any = [1, -1], [], np.zeros(len(shares)), [0, 0], [1, 1]
    alpha, beta = program.solve(*map(np.append, (c, b, h, lower, upper), more)).x[-2:]
    return alpha, beta


def _solved(fields: Layout, given: Arrays, settings: EnvelopeSettings) -> Arrays:
    unit, low, high = fields.unit_mw, given["low"], given["high"]
    pair, alpha, beta = _pair(fields, len(high)), settings.alpha, settings.beta
    if alpha == "auto" or beta == "auto":
        alpha, beta = _widest_band(pair, given, settings)
    if settings.strict and (low > alpha * high).any():
        raise InfeasibleError
    omega = 0.4 if settings.omega is None else settings.omega * unit
    program, width = _program(
        fields, len(high), omega, settings.tie_break, settings.solver, get_ident()
    )
    # Between two bounds that cross, the penalty is the same everywhere.
    bands = [np.sort([low, alpha * high], axis=0), np.sort([beta * high, high], axis=0)]
    tie_cost = _TIE_COST * pair.tree.hours[0] * settings.tie_break
    c, *rest = pair.data(given, bands, tie_cost, settings.strict)
    x = program.solve(c - width.T @ np.ones(len(high)), *rest).x
    solved = {name: unit * (rows @ x.reshape(2, -1).T).T for name, rows in pair.outputs.items()}
    (lower, upper), span = solved["renewable"], width @ x
    excess = np.array([low - lower, lower - alpha * high, beta * high - upper, upper - high])
    return solved | {
        "slack": excess.clip(0).sum(axis=0),
        "objective": np.array(unit * (span.sum() - omega * span @ span)),
        "alpha": np.array(alpha),
        "beta": np.array(beta),
    }


def solve_day_ahead(fields: Layout, given: Arrays, settings: EnvelopeSettings) -> Arrays:
    """The fields of an `Envelope`, from loads, the uncertainty envelope, levels and commitment."""
    try:
        return _solved(fields, given, settings)
    except InfeasibleError:
        if not settings.strict:
            raise
        raise InputError(
            "The strict day-ahead problem is infeasible on this day: without the grid and "
            "curtailment, the hub cannot cover the band from alpha to beta. Use strict = false."
        ) from None
