"""The errors that FlexEH-Gym raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches

__all__ = ["FlexEHError", "InputError", "PolicyError", "SolverError", "UnsupportedTaskError"]


class FlexEHError(Exception):
    """Base of all errors below. The command line prints these without a traceback."""


class InputError(FlexEHError, ValueError):
    """A setting, file or action is wrong. The message names the cause."""


class UnsupportedTaskError(InputError):
    """A policy cannot run on this task. The message says why."""


class SolverError(FlexEHError, RuntimeError):
    """No solver reached an optimum."""


class PolicyError(FlexEHError, RuntimeError):
    """A policy raised, or returned an unusable action. The message names the day and period."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Build the error for an unknown name, with the nearest known one as a hint."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {', '.join(choices)}.")
