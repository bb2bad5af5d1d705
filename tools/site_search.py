"""Making options and dotted names searchable. A hook of MkDocs, with site_search.js.

The theme's search splits words at hyphens, and reads a leading hyphen as "without this word". So
options are indexed with non-breaking hyphens, and the script rewrites queries in the same way.
"""

import json
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

_OPTION = re.compile(r"(?<![\w-])--[a-z][a-z\d-]*")
_HYPHEN = "\N{NON-BREAKING HYPHEN}"


def _dotted_names(location: str) -> list[str]:
    """The ways in which code spells the entry of the API reference at this address."""
    page, _, name = location.partition("#")
    if not page.startswith("api/") or "." not in name:
        return []
    if name.startswith("flexeh_gym."):
        return [name, name.replace("flexeh_gym", "fx", 1)]
    return [name]


def on_post_build(config: MkDocsConfig) -> None:
    """Rewrite the search index, before the offline plugin copies it into a script."""
    path = Path(config.site_dir) / "search" / "search_index.json"
    index = json.loads(path.read_text("utf-8"))
    for entry in index["docs"]:
        if names := _dotted_names(entry["location"]):
            entry["title"] += f" <small>{' or '.join(names)}</small>"
        if not entry["location"].startswith(("docs/", "api/", "index.html")):
            # Examples, notebooks and boards use a name, but the manual explains it.
            entry["boost"] = 0.05
        elif "#flexeh-eval-" in entry["location"]:
            # Of the commands that share an option, this is the one that most readers mean.
            entry["boost"] = 2
        for field in "title", "text":
            entry[field] = _OPTION.sub(lambda found: found[0].replace("-", _HYPHEN), entry[field])
    path.write_text(json.dumps(index, separators=(",", ":")), "utf-8")
