"""Telling a user's own modules from installed libraries, for hashing and pickling policies."""

import dis
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType

_SHIPPED = ("flexeh_gym", "flexeh_baselines", "flexeh_agents")
_STANDARD = tuple(Path(sysconfig.get_path(name)) for name in ("stdlib", "platstdlib"))


@cache
def _installed(file: str) -> bool:
    path = Path(file)
    if path.suffix != ".py" or {"site-packages", "dist-packages"} & set(path.parts):
        return True
    return any(path.is_relative_to(folder) for folder in _STANDARD)


def is_user_module(module: ModuleType | None) -> bool:
    """Whether `module` is the script, or source code outside the installed libraries."""
    if not isinstance(module, ModuleType):
        return False
    name, file = vars(module).get("__name__", ""), vars(module).get("__file__")
    if name == "__main__":
        return True
    if name.partition(".")[0] in _SHIPPED:
        return False
    if not isinstance(file, str):
        # A folder without `__init__.py`.
        file = next((f"{folder}/__init__.py" for folder in vars(module).get("__path__", ())), "")
    return bool(file) and not _installed(file)


def nested(code: CodeType) -> Iterator[CodeType]:
    """Yield `code` and the code objects of all functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def late_imports(code: CodeType) -> dict[str, ModuleType]:
    """The user's modules that `code` imports at run time, if they are already loaded."""
    steps = (step for part in nested(code) for step in dis.get_instructions(part))
    names = {step.argval for step in steps if step.opname in ("IMPORT_NAME", "IMPORT_FROM")}
    if not names:
        return {}
    # A relative import names only the end of a module's path.
    loaded = list(sys.modules.items())
    found = ((n, m) for n, m in loaded if n in names or n.rpartition(".")[2] in names)
    return {name: module for name, module in found if name != "__main__" and is_user_module(module)}


def settings(module: ModuleType) -> dict[str, float]:
    """A module's public numeric constants, which a parameter sweep may have changed."""
    items = vars(module).items()
    return {n: v for n, v in items if n.isupper() and n[0] != "_" and type(v) in (int, float, bool)}
