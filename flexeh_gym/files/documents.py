"""JSON documents whose fields pydantic validates."""

from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from flexeh_gym.errors import InputError
from flexeh_gym.files import formats


class Document(BaseModel):
    """Base of a leaderboard's JSON documents: a format number, no unknown keys, finite numbers."""

    # Before 2.10, pydantic warns of any key that starts with "model_", such as `model_based`.
    model_config = ConfigDict(
        strict=True, extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )
    format: int = formats.BOARD.number


Kind = TypeVar("Kind", bound=Document)


def first_problem(error: ValidationError) -> tuple[list[str], str]:
    """The keys that lead to the first value that pydantic refused, and why it did."""
    problem = error.errors()[0]
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    return [str(key) for key in problem["loc"]], cause


def parse(kind: type[Kind], content: bytes) -> Kind:
    """Parse and validate JSON as the document type `kind`."""
    formats.Format(kind.model_fields["format"].default).loads(content)
    try:
        return kind.model_validate_json(content)
    except ValidationError as error:
        keys, cause = first_problem(error)
        raise InputError(f"Its {'.'.join(keys) or 'header'} is wrong: {cause}.") from None
