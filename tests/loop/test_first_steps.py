"""What a newcomer meets when writing a first policy for a measured home."""

from dataclasses import replace

import pytest

import flexeh_gym as fx
from flexeh_gym.leaderboard import columns


@pytest.mark.parametrize("observation", ["full", "compact"])
def test_the_time_of_day_reads_as_whole_hours(observation):
    hours = []

    class Clock(fx.Policy):
        observe_envelope = False

        def act(self, obs):
            hours.append(float(self.site.read(obs)["time"]))
            return self.site.set_points()

    Clock.observation = observation
    fx.evaluate(Clock(), "fontana-1", episodes=1, workers=1)
    assert hours == list(range(24)) * 7


def test_a_policy_that_skips_super_is_told_so():
    class Forgetful(fx.Policy):
        observe_envelope = False

        def start_day(self, day):
            self.price = day.forecast.price

        def act(self, obs):
            return self.site.storage_action(self.day.forecast.renewable[0], 0.0)

    with pytest.raises(fx.FlexEHError, match=r"must call super\(\).start_day"):
        fx.evaluate(Forgetful(), "fontana-1", episodes=1)


def test_late_readings_are_not_reported_as_a_changed_site():
    late = fx.load_task("fontana-1", readings="previous")
    remarks = " ".join(fx.evaluate("idle", late, episodes=1).remarks)
    assert "Readings are late" in remarks and "changed from" not in remarks
    larger = replace(late, hub=replace(late.hub, grid=replace(late.hub.grid, import_mw=1)))
    assert "hub.grid.import_mw" in " ".join(fx.evaluate("idle", larger, episodes=1).remarks)


def test_a_site_as_a_base_is_refused_with_the_way_to_vary_it():
    with pytest.raises(fx.InputError, match="dataclasses.replace"):
        fx.make_task("fontana-1")


@pytest.mark.parametrize(("mwh", "shown"), [(0.0024, "0.00240"), (1e-9, "0.00"), (54.451, "54.45")])
def test_a_homes_unserved_energy_is_not_rounded_away(mwh, shown):
    assert columns.brief("unserved_mwh", mwh) == shown
