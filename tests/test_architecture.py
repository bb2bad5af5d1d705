"""Imports follow the layers in the manual's picture, and form no circle."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path
from xml.etree import ElementTree

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("flexeh_gym", "baselines/flexeh_baselines", "agents/flexeh_agents")
FILES = {
    ".".join(path.relative_to(folder.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in (ROOT / package for package in PACKAGES)
    for path in folder.rglob("*.py")
}
# It rebuilds pickled agents and controllers, so it needs their classes.
COUNTED_AS = {"flexeh_gym.releases.pickles": "policies"}


def runtime_nodes(node):
    """Every node below `node`, in functions too, but for those under `if TYPE_CHECKING`."""
    typing_only = isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    for child in node.orelse if typing_only else ast.iter_child_nodes(node):
        yield child
        yield from runtime_nodes(child)


def imported(source):
    """The project's modules that `source` imports. A public name counts as its own module."""
    names = set()
    for node in runtime_nodes(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Imports are absolute."
            for alias in node.names:
                name = f"{node.module}.{alias.name}"
                names.add(name if name in FILES else PUBLIC.get(name, node.module))
    return names & set(FILES)


def public_names(package, stub):
    """The module of each name that a package's stub lists."""
    imports = (n for n in ast.parse(stub.read_text("utf-8")).body if isinstance(n, ast.ImportFrom))
    return {f"{package}.{a.name}": f"{package}.{n.module}" for n in imports for a in n.names}


STUBS = {name: stub for name, path in FILES.items() if (stub := path.with_suffix(".pyi")).exists()}
PUBLIC = {name: home for stub in STUBS.items() for name, home in public_names(*stub).items()}
IMPORTS = {module: imported(path.read_text(encoding="utf-8")) for module, path in FILES.items()}


def part(module):
    return COUNTED_AS.get(module) or module.removeprefix("flexeh_gym.").partition(".")[0]


def heights():
    """How far down the picture each part's name stands."""
    picture = ElementTree.parse(ROOT / "docs/images/architecture.svg")
    return {name.text: float(name.get("y")) for name in picture.iterfind(".//*[@class='part']")}


def test_imports_in_functions_count_and_those_for_types_do_not():
    source = """
if TYPE_CHECKING:
    from flexeh_gym.cli import main
def late():
    import flexeh_gym.errors, numpy
    from flexeh_gym import evaluate, checks
"""
    assert imported(source) == {
        f"flexeh_gym.{m}" for m in ("errors", "checks", "evaluation.runner")
    }


def test_the_picture_shows_every_part():
    assert set(heights()) == set(map(part, FILES)) - {"flexeh_gym"}


def test_a_part_imports_only_parts_that_the_picture_draws_below_it():
    y = heights()
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others
        if "flexeh_gym" not in (module, other) and part(module) != part(other)
        if y[part(other)] <= y[part(module)]
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    # The error lists the circle.
    assert len(list(TopologicalSorter(IMPORTS).static_order())) == len(FILES)


@pytest.mark.slow
@pytest.mark.parametrize("name", STUBS)
def test_every_public_name_exists(name):
    if name == "flexeh_agents":
        pytest.importorskip("stable_baselines3")
    package = import_module(name)
    assert package.__all__ and set(package.__all__) <= set(dir(package))
    assert [each for each in package.__all__ if not hasattr(package, each)] == []


def test_importing_the_package_loads_no_heavy_library():
    script = "import sys, flexeh_gym; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "flexeh_gym" in loaded
    assert {"torch", "cvxpy", "matplotlib"}.isdisjoint(loaded)


def test_what_a_policy_is_needs_neither_other_libraries_nor_a_plant():
    for module in (m for m in FILES if m.startswith("flexeh_gym.policies.core.")):
        inner = [other for other in IMPORTS[module] if part(other) == "policies"]
        assert all(other.startswith("flexeh_gym.policies.core.") for other in inner), module


def test_no_class_name_is_used_twice():
    homes = defaultdict(list)
    for module, path in FILES.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(module)
    assert {name: modules for name, modules in homes.items() if len(modules) > 1} == {}


def files_outside_hub(pattern):
    """The modules outside `hub/` whose source matches `pattern`."""
    outside = (module for module in FILES if part(module) != "hub")
    return [m for m in outside if re.search(pattern, FILES[m].read_text(encoding="utf-8"))]


def test_few_files_walk_the_kinds_of_state():
    # Choosing the layout's fields by their role is the same knowledge.
    found = files_outside_hub(r"hub\.(commitments|ramped|charged|peaks)\b|\.role\b")
    assert 0 < len(found) <= 12, found


def test_few_files_ask_whether_a_hub_is_general():
    found = files_outside_hub(r"\b(hub|fields|layout|table)\.general\b")
    assert 0 < len(found) <= 8, found
