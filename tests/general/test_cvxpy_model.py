"""The public cvxpy model, against hindsight and the environment."""

from dataclasses import replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import flexeh_gym as fx
from flexeh_gym.evaluation.losses import states_before
from general_hubs import play, random_task

BREWERY = Path(__file__).parents[2] / "examples" / "general_hub" / "brewery.toml"


def best(task):
    return fx.hindsight(task, "all", 1), fx.hindsight_log(task, "all", 0)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_highs_finds_hindsights_cost_and_a_plan_that_plays_at_it(seed):
    task = random_task(seed, days=1 + seed % 2)
    model, (optimum, _) = fx.HubModel(task, task.episode("all", 0).actual), best(task)
    cost = model.solve("highs")
    assert cost == pytest.approx(optimum.cost[0], rel=1e-5)
    assert play(task, model.actions())["cost"].sum() == pytest.approx(cost, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["clarabel", "ecos"])
@pytest.mark.parametrize("name", ["paper", "market", BREWERY, 3, 4], ids=lambda x: str(x)[-12:])
def test_convex_solvers_give_hindsights_cost_under_its_schedule(name, solver):
    pytest.importorskip(solver, reason=f"needs {solver}")
    task = random_task(name, curved=True) if isinstance(name, int) else fx.load_task(name)
    (optimum, log), day = best(task), task.episode("all", 0).actual
    on = {unit: log[f"{unit}_on"] for unit in task.hub.commitments}
    cost = fx.HubModel(task, day, on=on, relax=True).solve(solver)
    assert cost == pytest.approx(optimum.cost[0], rel=1e-5)
    assert fx.HubModel(task, day, relax=True).solve(solver) <= cost * (1 + 1e-6)


def test_it_goes_on_from_any_state_and_names_flows_as_info_does():
    task = fx.load_task(BREWERY)
    day, log = task.episode("all", 0).actual, best(task)[1]
    for step in 1, 7, 20:
        model = fx.HubModel(fx.Site.of(task), day[step:], states_before(task, log)[step])
        assert model.solve() == pytest.approx(log["cost"][step:].sum(), rel=1e-5)
    (model := fx.HubModel(task, day)).solve()
    played = play(task, model.actions())
    for name in "engine_heat", "engine_on", "chiller_cold", "ice_level", "co2_t", "unserved_cold":
        assert model[name].value == pytest.approx(played[name], abs=1e-4), name


def test_a_users_constraint_and_price_count():
    task = fx.load_task(BREWERY)
    day = task.episode("all", 0).actual
    taxed, capped = fx.HubModel(task, day), fx.HubModel(task, day)
    taxed.cost += 500 * cp.sum(taxed["co2_t"])
    # The hub's own price on CO₂ also raises the cap on export, which does not bind here.
    dearer = replace(task, hub=replace(task.hub, co2_price=570))
    assert taxed.solve() == pytest.approx(fx.hindsight(dearer, "all", 1).cost[0], rel=1e-5)
    capped.constraints.append(capped["gas_import"] <= 3)
    capped.solve()
    assert capped["gas_import"].value.max() == pytest.approx(3)
    capped.constraints.append(capped["ice_level"][0] >= 6)
    with pytest.raises(fx.SolverError, match="No plan meets"):
        capped.solve()


def test_mistakes_are_named():
    task = fx.load_task(BREWERY)
    day = task.episode("all", 0).actual
    for call, message in (
        (lambda: fx.HubModel(task, day).solve("clarabel"), "only HiGHS"),
        (lambda: fx.HubModel(task, day).actions(), r"call solve\(\) first"),
        (lambda: fx.HubModel(task, day)["ice_levels"], "Did you mean 'ice_level'"),
        (lambda: fx.HubModel(task, day, on={"motor": 1}), "Unknown unit 'motor'"),
        (lambda: fx.HubModel(task, day, on={"engine": np.ones(5)}), "each of its 24"),
        (lambda: fx.HubModel(task, fx.load_task("paper").episode().actual), "lack the series"),
    ):
        with pytest.raises(fx.InputError, match=message):
            call()
