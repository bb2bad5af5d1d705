"""An agent's record of its hub outlives new keys."""

import pytest

import flexeh_gym as fx
from flexeh_agents.fit import Origin


@pytest.mark.parametrize(
    ("table", "device", "unset", "changed"),
    [
        ("converters", "large_engine", "fixed_per_hour", "idle_mw"),
        ("stores", "cold_tank", "wear_per_mwh", "loss_per_hour"),
        ("connections", "gas", "export_fee", "co2_per_mwh"),
    ],
)
def test_a_key_that_a_record_lacks_counts_at_its_default(table, device, unset, changed):
    task = fx.load_task("district")
    origin = Origin.of(task, False)
    del origin.hub[table][device][unset]
    assert origin.hub_changes(task.hub) == []
    del origin.hub[table][device][changed]
    (change,) = origin.hub_changes(task.hub)
    assert change.startswith(f"hub.{table}.{device}.{changed} is")
