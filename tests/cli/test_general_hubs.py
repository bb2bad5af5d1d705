"""The commands and figures that show a general hub."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flexeh_gym as fx
from flexeh_gym.plots.hub import hub_figure
from sites import dated_site, site_hub

BREWERY = Path(__file__).parents[2] / "examples" / "general_hub" / "brewery.toml"


def test_hub_lists_what_was_typed_and_draws_it(flexeh):
    lines = flexeh("hub", BREWERY, "--plot", "hub.svg").splitlines()
    assert lines[0] == "brewery: power, heat, gas, cold"
    assert "  absorber: draws heat, power × 0.02; gives cold × 0.7; input 0 to 2 MW" in lines
    assert "Actions: battery, thermal, ice, engine_on, engine_input, grid_allowance" in lines
    assert not any(line.startswith(("  chp", "  wind", "  thermal", "Warning")) for line in lines)
    assert "steam_boiler" in Path("hub.svg").read_text()
    assert "--force" in flexeh("hub", BREWERY, "--plot", "hub.svg", status=2)


def test_hub_gives_sizes_losses_fees_and_running_costs_in_the_tasks_currency(flexeh):
    Path("site.toml").write_text(
        """base = "district"
currency = "EUR"
series = { wind = { value = 3.5 } }
[hub]
co2_price = 80
battery = { capacity_mwh = 0 }
grid = { export_fee = 2 }
converters.chiller = { fixed_per_hour = 7 }
"""
    )
    printed = flexeh("hub", "site.toml")
    for fact in (
        "wind: gives power; up to 3.5 MW",
        "import fee EUR 40 per MWh; export fee EUR 2 per MWh",
        "EUR 4 per MWh of input; switches: start EUR 300",
        "input 0 to 2.5 MW; EUR 7 per hour",
        "loses 0.2% per hour",
        "costs EUR 5,000 per MWh, and CO₂ costs EUR 80 per tonne",
        "The action battery has no effect",
    ):
        assert fact in printed
    assert "The action thermal" not in printed


def test_the_drawing_says_when_a_demand_charge_counts():
    winter = fx.DemandCharge(9000, "year", 0.5, (7, 19), "mon-fri", ["dec", "jan"])
    task = dated_site(hub=site_hub((winter, fx.DemandCharge(40, "day"))))
    (ax,) = hub_figure(task).axes
    shown = " ".join(text.get_text() for text in ax.texts).replace("\n", " ")
    assert "9,000 per MW and year, above 0.5 MW, 7 to 19 h, mon-fri, dec jan; peak EUR 40" in shown


def test_each_arrow_of_the_drawing_points_the_way_that_energy_flows():
    (ax,) = hub_figure(fx.load_task(BREWERY)).axes
    places = {text.get_text(): text.get_position() for text in ax.texts}
    carriers = {places[name][0]: name for name in ("power", "heat", "gas", "cold")}
    top, bottom = places["absorber"][1] - 0.07, places["engine"][1] - 0.07
    arrows = [text for text in ax.texts if hasattr(text, "xy") and top < text.xy[1] < bottom]
    ways = {carriers[arrow.xy[0]]: arrow.arrowprops["arrowstyle"] for arrow in arrows}
    assert ways == {"heat": "<|-", "power": "<|-", "cold": "-|>"}


@pytest.mark.slow
def test_a_days_plot_has_a_balanced_panel_for_each_carrier():
    result = fx.evaluate("greedy", BREWERY, episodes=1)
    panels = {ax.get_ylabel(): ax for ax in result.plot(0).axes}
    for carrier in "power", "heat", "gas", "cold":
        steps = [patch for patch in panels[f"{carrier.title()} (MW)"].patches if patch.get_fill()]
        net = sum(step.get_data().values - step.get_data().baseline for step in steps)
        load = result.log(0).get(f"{carrier}_load", np.zeros(24))
        assert len(steps) > 1 and net == pytest.approx(load, abs=1e-4)
    assert [line.get_label() for line in panels["Level (MWh)"].lines] == ["Battery", "Ice"]


def test_schedule_gives_the_plan_of_the_further_devices(flexeh):
    printed = flexeh("schedule", "--task", BREWERY, "--csv", "day.csv", "--plot", "day.svg")
    day = pd.read_csv("day.csv")
    on, drawn = day.plan_engine_on > 0, day.plan_engine_input
    assert "engine_on" in printed and "Ice (MW)" in Path("day.svg").read_text()
    assert on.any() and drawn[on].between(2, 4.5).all() and day.plan_ice.abs().max() <= 1.5
    assert (3 + day.plan_ice.cumsum()).between(-1e-5, 6 + 1e-5).all()


@pytest.mark.slow
def test_data_shows_the_further_series(flexeh):
    printed = flexeh("data", BREWERY, "--csv", "days.csv", "--plot", "days.svg")
    given, played = pd.read_csv(BREWERY.with_suffix(".csv")), pd.read_csv("days.csv")
    assert "Warnings" not in printed and "Chiller COP" in Path("days.svg").read_text()
    for name in "cold_load", "gas_price", "co2", "chiller_cop":
        assert list(played[name]) == pytest.approx(list(given[name]))


def test_a_changed_built_in_task_is_marked_wherever_it_is_named(flexeh):
    Path("own.toml").write_text('base = "district"\nname = "district"\n[hub]\nco2_price = 50\n')
    for command in ("data", "own.toml"), ("hub", "own.toml"):
        assert flexeh(*command).startswith("district (changed): ")
    env = fx.EnergyHubEnv("own.toml", observe_envelope=False, render_mode="ansi")
    env.reset(seed=0)
    assert env.render().startswith("district (changed): start")


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "quantile", "mpc-4"])
def test_an_attached_policy_costs_what_evaluate_reports(policy):
    env = fx.EnergyHubEnv(BREWERY, days=2, observe_envelope=False)
    agent, cost = fx.attach(policy, env), 0.0
    obs, _ = env.reset(options={"split": "test", "episode": 0})
    for _ in range(48):
        obs, *_, info = env.step(agent(obs))
        cost += info["cost"]
    expected = fx.evaluate(policy, BREWERY, episodes=1, days=2, guard=False).cost[0]
    assert cost == pytest.approx(expected, rel=1e-5)
