"""What earlier releases did otherwise, for the code that opens what they stored.

Callers pass what they read, and get a task as it was or a sentence for its reader. They know no
release by its number.
"""

from flexeh_gym.releases.results import (
    STAMP,
    changed_choices,
    changed_costs,
    lost_percentage,
    not_resumable,
    wrong_actions,
)
from flexeh_gym.releases.tasks import (
    explain,
    is_outdated,
    noted,
    other_reading,
    released,
    released_snapshot,
    version_of,
)

__all__ = [
    "STAMP",
    "changed_choices",
    "changed_costs",
    "explain",
    "is_outdated",
    "lost_percentage",
    "not_resumable",
    "noted",
    "other_reading",
    "released",
    "released_snapshot",
    "version_of",
    "wrong_actions",
]
