"""A wrong `[sizing]` table is refused by key, before any work."""

import re
from dataclasses import replace

import pytest

import flexeh_gym as fx
from sizing_sites import BATTERY, evening_site

PRICED = {"cost_per_mw": 1, "years": 10}
CURVED = fx.Converter("power", {"heat": 3}, 1, min_mw=0.5, cost_curve=[[0, 0], [2, 5]])


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"battery": {"years": 10}}, "sizing.battery.cost_per_mwh is missing"),
        ({"pump": {"years": 10}}, "sizing.pump.cost_per_mw is missing"),
        ({"battery": {"cost_per_mwh": 1}}, "sizing.battery.years is missing"),
        ({"battery": BATTERY | {"years": -5}}, "sizing.battery.years must be above 0"),
        ({"battery": BATTERY | {"years": "ten"}}, "sizing.battery.years must be a finite number"),
        ({"battery": BATTERY | {"hours": 0}}, "sizing.battery.hours must be above 0"),
        ({"battery": BATTERY | {"cost_per_mw": -1}}, "sizing.battery.cost_per_mw must be"),
        ({"battery": BATTERY | {"upkeep_share": 2}}, "upkeep_share is a share under 1: write 0.02"),
        ({"battery": BATTERY | {"max_mhw": 1}}, "key in [sizing.battery] 'max_mhw'"),
        ({"battery": 4}, "sizing.battery must be a table"),
        ({"batery": BATTERY}, "device in [sizing] 'batery'. Did you mean 'battery'?"),
        ({"chp": PRICED}, "sizing.chp: the CHP has an operating region"),
        ({"solar": PRICED}, "sizing.solar needs [hub] solar_mw above 0"),
        ({"pump": PRICED | {"hours": 2}}, "key in [sizing.pump] 'hours'"),
        ({"pump": PRICED | {"max_mw": 0.1}}, "sizing.pump.max_mw (0.1) is under the min_mw"),
        ({"pump": PRICED | {"max_mw": 3}}, "the cost_curve of pump ends at 2 MW"),
        ({"battery": BATTERY, "interest": 6}, "sizing.interest is a share under 1: write 0.06"),
        ({}, "[sizing] names no device"),
    ],
)
def test_a_mistake_is_refused_by_key(table, cause):
    with pytest.raises(fx.InputError, match=re.escape(cause)):
        fx.size(evening_site(converters={"pump": CURVED}), sizing={"interest": 0.05} | table)


def test_a_missing_table_or_interest_and_a_wrong_policy_are_refused():
    task = evening_site()
    with pytest.raises(fx.InputError, match=r"no \[sizing\] table"):
        fx.size(replace(task, sizing=None))
    with pytest.raises(fx.InputError, match="sizing.interest is missing"):
        fx.size(task, sizing={"battery": BATTERY})
    with pytest.raises(fx.InputError, match="takes no guard"):
        fx.size(task, "hindsight", guard=True)
    with pytest.raises(fx.InputError, match="'gredy'"):
        fx.size(task, "gredy", progress=lambda done, total: pytest.fail("The work began."))
