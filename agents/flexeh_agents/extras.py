"""The optional packages, and how to install them."""

from importlib.util import find_spec

from flexeh_gym import InputError

# What each extra is for, and its modules.
_EXTRAS = {
    "rl": ("Training", ("torch", "stable_baselines3", "tensorboard")),
    "offline": ("A data set", ("minari", "h5py", "PIL")),
}


def require(extra: str) -> None:
    """Raise an error that says how to install an extra, if any of its modules is missing."""
    purpose, modules = _EXTRAS[extra]
    for module in modules:
        try:
            found = find_spec(module)
        except (ImportError, ValueError):
            found = None
        if found is None:
            raise InputError(
                f"{purpose} needs the {extra} extra, and {module} is missing: "
                f'pip install "flexeh-gym[{extra}]", or pip install ".[{extra}]" in a checkout.'
            )
