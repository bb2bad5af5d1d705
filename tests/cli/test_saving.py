import json
from pathlib import Path

import pytest

# A CHP of 1 MW at 20 starts off, beside a price of 100 that is 40 for the first four hours.
SITE = """
base = "blank"
step_minutes = 60
[hub.chp]
vertices = [[0, 1]]
power_linear = 20
commitment = { initially_on = false }
[hub.grid]
import_mw = 5
[hub.battery]
capacity_mwh = 2
charge_mw = 1
discharge_mw = 1
initial_fraction = 0
[series.power_load]
file = "days.csv"
column = "load"
[series.price]
file = "days.csv"
column = "price"
"""


def test_saving_names_its_base_and_offers_the_best_dispatch_without_stores(flexeh):
    rows = (
        f"2024-01-{day:02} {hour:02}:00,2,{40 if hour < 4 else 100}"
        for day in range(1, 29)
        for hour in range(24)
    )
    Path("days.csv").write_text("\n".join(["time,load,price", *rows]))
    Path("site.toml").write_text(SITE)
    command = "eval", "--task", "site.toml", "--policy", "greedy", "--episodes", 1
    assert "leaves the CHP off" in " ".join(flexeh(*command).split())
    shown = " ".join(flexeh(*command, "--no-store-base", "--json", "r.json").split())
    found = json.loads(Path("r.json").read_text())
    base = 24 * 20 + 4 * 40 + 20 * 100
    assert found["no_store_cost"] == pytest.approx([base]) and f"costs ${base:,}" in shown
    assert found["hindsight"]["cost"] == pytest.approx([base - 2 * 60])
    # All that greedy saves comes from starting the CHP.
    greedy = found["policies"]["greedy"]
    assert greedy["saving_pct"] == pytest.approx(100 * 1680 / 1800)
    assert greedy["no_store_saving_pct"] == pytest.approx(0, abs=1e-4)
