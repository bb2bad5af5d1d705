"""Write the table of a hub's keys into the manual, from the devices' classes.

python tools/hub_keys.py
"""

import inspect
import json
import re
from collections.abc import Iterator
from dataclasses import MISSING, fields
from pathlib import Path

import flexeh_gym as fx

PAGE = Path(__file__).parents[1] / "docs" / "general-hub.md"
MARK = "<!-- tools/hub_keys.py writes the rest of this page. -->\n"
TABLES = {
    "`[hub.converters.NAME]`": fx.Converter,
    "the `commitment` of a converter or the CHP": fx.Commitment,
    "`[hub.stores.NAME]`, `[hub.battery]` and `[hub.thermal]`": fx.Store,
    "`[hub.connections.CARRIER]` and `[hub.grid]`": fx.Connection,
    "each entry of `demand_charges`": fx.DemandCharge,
    "`[hub.flexible_loads.NAME]`": fx.FlexibleLoad,
    "`[hub.buildings.NAME]`": fx.Building,
}


def _rows(kind: type) -> Iterator[str]:
    docstrings = (inspect.getdoc(each) or "" for each in kind.__mro__)
    text = next(text for text in docstrings if "Attributes:" in text).partition("Attributes:")[2]
    meanings = dict(re.findall(r"^    (\w+): (.*)", re.sub(r"\n {8}", " ", text), re.M))
    for key in fields(kind):
        default = "Required" if key.default is MISSING else f"`{json.dumps(key.default)}`"
        default = default.replace("`null`", "").replace(".0", "")
        yield f"| `{key.name}` | {default} | {meanings[key.name].removesuffix('.')} |"


def page() -> str:
    """The page with its tables as the code has them now."""
    lines = []
    for heading, kind in TABLES.items():
        lines += ["", f"These are the keys of {heading}. In Python, use `{kind.__name__}`.", ""]
        lines += ["| Key | Default | Meaning |", "|---|---|---|", *_rows(kind)]
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
