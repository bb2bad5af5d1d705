"""The module names of earlier releases, so that their pickles and imports still load."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module, and those in which its names are now found. All lie in `flexeh_gym`.
MOVED = {
    "policies.adapters": ("policies.core.adapters",),
    "policies.authorship": ("policies.core.user_code",),
    "policies.base": ("policies.core.base",),
    "policies.controller": ("policies.plant.controller",),
    "policies.exposure": ("policies.core.seen_days",),
    "policies.following": ("releases.pickles",),
    "policies.knowledge": ("policies.core.information",),
    "policies.preparing": ("policies.core.preparation",),
    "policies.readings": ("policies.plant.measurements",),
    "policies.sb3": ("policies.external.sb3",),
    "policies.twin": ("releases.pickles", "policies.external.tracking"),
    "policies.wrappers": ("policies.external.wrappers",),
    "policies.wrappers.remote": ("policies.external.wrappers.remote",),
    "policies.wrappers.stack": ("policies.external.wrappers.stack",),
    "tasks.make": ("tasks.building.make",),
}
_PREFIX = "flexeh_gym."


class MovedModules:
    """An import hook that gives each old module the names of its successors."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in MOVED:
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for successor in MOVED[module.__name__.removeprefix(_PREFIX)]:
            names = vars(import_module(_PREFIX + successor)).items()
            vars(module).update({name: value for name, value in names if name[:2] != "__"})


sys.meta_path.append(MovedModules())
