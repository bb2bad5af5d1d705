"""Imports run one way."""

import ast
from pathlib import Path

import pytest

import flexeh_gym

PACKAGE = Path(flexeh_gym.__file__).parent
# Each part may import only those before it.
LAYERS = (
    *(
        "errors",
        "checks",
        "files",
        "data",
        "hub",
        "physics",
        "tasks",
        "releases",
        "planning",
        "plots",
        "envs",
        "wrappers",
    ),
    *(
        "moved",
        "policies",
        "evaluation",
        "simulation",
        "reproduction",
        "leaderboard",
        "reports",
        "cli",
    ),
)


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_every_part_has_its_place():
    assert {path.stem for path in PACKAGE.glob("[a-z]*")} - {"py"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_part_imports_only_those_below_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for name in imports(path):
            top, _, rest = name.partition(".")
            assert top not in ("flexeh_baselines", "flexeh_agents"), path
            assert top != "flexeh_gym" or rest.split(".")[0] in allowed, (path, name)


def test_every_public_name_exists():
    assert [name for name in flexeh_gym.__all__ if not hasattr(flexeh_gym, name)] == []


def test_what_a_policy_is_needs_neither_other_libraries_nor_a_plant():
    for path in PACKAGE.glob("policies/core/*.py"):
        inner = [name for name in imports(path) if name.startswith("flexeh_gym.policies.")]
        assert all(name.startswith("flexeh_gym.policies.core.") for name in inner), path
