"""What a result says about its origin: the author, a link to the code, and the training steps."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any
from urllib.parse import quote, urlsplit

from flexeh_gym.checks import whole
from flexeh_gym.errors import InputError
from flexeh_gym.leaderboard.names import one_line
from flexeh_gym.policies.core.adapters import Adapter
from flexeh_gym.policies.core.base import Policy

MAX_TEXT = 500
MAX_STEPS = 2**53


def checked_text(name: str, value: object) -> str:
    """Validate an author or a link, and put it on one line."""
    if not isinstance(value, str) or not 0 < len(text := one_line(value)) <= MAX_TEXT:
        raise InputError(f"{name} must be text of 1 to {MAX_TEXT} characters, not {value!r:.60}.")
    return text


@dataclass(frozen=True)
class Credits:
    """A result's own claims about its origin. A replay cannot check them.

    Attributes:
        author: Who made the policy.
        code_url: Where its code is.
        training_steps: The environment steps that it was trained for.
    """

    author: str | None = None
    code_url: str | None = None
    training_steps: int | None = None

    @classmethod
    def checked(cls, author: Any, code_url: Any, training_steps: Any) -> "Credits":
        """Validate what a user gave. Any of the three may be None."""
        if author is not None:
            author = checked_text("author", author)
        if code_url is not None:
            code_url = checked_text("code_url", code_url)
        if training_steps is not None:
            training_steps = whole("training_steps", training_steps, 0, MAX_STEPS)
        return cls(author, code_url, training_steps)

    @property
    def stated(self) -> dict[str, Any]:
        """The fields that are not None."""
        return {name: value for name, value in asdict(self).items() if value is not None}


def combined(seeds: Sequence[Credits]) -> Credits:
    """The credits of a table's row, from those of its training seeds.

    Different authors and links are all kept. The steps are those of the longest training, and are
    unknown unless every seed states its own.
    """
    authors = dict.fromkeys(seed.author for seed in seeds if seed.author)
    links = dict.fromkeys(seed.code_url for seed in seeds if seed.code_url)
    steps = [seed.training_steps for seed in seeds if seed.training_steps is not None]
    longest = max(steps) if len(steps) == len(seeds) else None
    return Credits("; ".join(authors) or None, "; ".join(links) or None, longest)


def web_address(text: str | None) -> str | None:
    """`text` encoded as the target of a link, or None unless it is one http(s) address."""
    if not text or " " in text:
        return None
    try:
        parts = urlsplit(text)
    except ValueError:
        return None
    if parts.scheme not in ("http", "https") or not parts.hostname:
        return None
    return quote(text, safe="%/:?#=&+@,;~")


def training_steps_of(policy: Policy) -> int | None:
    """The steps that a shipped agent, or one from `flexeh train`, had at its checkpoint."""
    inner = policy.inner if isinstance(policy, Adapter) else policy
    # A shipped agent's name stands for a wrapper that picks the weights for each task.
    agent = getattr(inner, "_agent", inner)
    record = getattr(agent, "record", None)
    if isinstance(record, Mapping) and {"algorithm", "seed", "steps"} <= record.keys():
        return int(record["steps"])
    return None
