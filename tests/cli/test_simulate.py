"""`flexeh simulate` and its files."""

import json
from pathlib import Path

import pandas as pd
import pytest

SAMPLE = Path(__file__).parent / "samples" / "bill-format-1.json"
RUN = ("simulate", "--task", "site.toml", "--from", "2020-01-31", "--to", "2020-02-01")
SITE = """base = "rts"
step_minutes = 60
currency = "EUR"
shortage_price = 5000
[hub.grid]
demand_charges = [{ price_per_mw = 900, per = "month" }]
"""


def keys(document):
    return {key: keys(value) for key, value in document.items()} if type(document) is dict else None


@pytest.mark.slow
def test_it_writes_a_bill_a_dispatch_and_figures(flexeh):
    Path("site.toml").write_text(SITE)
    outputs = "--json", "bill.json", "--csv", "run.csv", "--plot", "run.svg"
    printed = flexeh(*RUN, "--policy", "greedy", *outputs, "--week", "2020-02-01")
    bill, table = json.loads(Path("bill.json").read_text()), pd.read_csv("run.csv")
    assert keys(bill) == keys(json.loads(SAMPLE.read_text()))
    assert bill["total"] == pytest.approx(sum(bill["items"].values()))
    assert bill["total"] == pytest.approx(table["cost"].sum())
    assert bill["total"] > bill["hindsight"]["cost"] < bill["without_stores"]["cost"]
    assert f"{bill['total']:,.0f}" in printed
    assert table["time"][0] == "2020-01-31T00:00:00+00:00"
    assert bill["currency"] == table["currency"][0] == "EUR"
    assert "Sat 01 Feb" in Path("run-week.svg").read_text()
    assert "exists" in flexeh(*RUN, "--policy", "idle", *outputs[-2:], status=2)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--policy", "idle", "--policy", "greedy"), "one --policy"),
        (("--policy", "idle", "--plot", "a.png", "--week", "2020-03-01"), "not in the run"),
        (("--policy", "idle", "--csv", "a", "--json", "a"), "the same file"),
        (("--policy", "hindsight", "--gap", "5"), "gap must be"),
    ],
)
def test_bad_arguments_are_refused_before_the_run(flexeh, arguments, cause):
    Path("site.toml").write_text(SITE)
    assert cause in flexeh(*RUN, *arguments, status=2)
