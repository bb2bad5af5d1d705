"""The pages of the manual's site, as a hook of MkDocs.

The site keeps the repository's layout, with the README on top, so one link serves on both. It
holds docs/, everything that those pages link to, the standing board, and references of the API and
the command line.
"""

import json
import posixpath
import re
import runpy
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
COMMAND_LINE = "docs/command-line.md"
BOARDS = {"leaderboard/leaderboard.md": "Leaderboard", "leaderboard/sites.md": "Sites leaderboard"}
REPORT = "leaderboard/report.html"
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_AS_THEY_ARE = (".md", ".csv", ".html", ".png", ".svg", ".tex", ".css", ".js")
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}


def _address(path: str) -> str:
    """A file's address on the site, where folders, notebooks and source files become pages."""
    return path if path.endswith(_AS_THEY_ARE) else f"{path.rstrip('/')}.md"


def _cell(cell: dict) -> str:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        return source
    parts = [f"```python\n{source}\n```"]
    for output in cell["outputs"]:
        data = output.get("data") or {"text/plain": output.get("text", "")}
        if "image/png" in data:
            picture = "".join(data["image/png"]).strip()
            parts.append(f'<img alt="The plot above" src="data:image/png;base64,{picture}">')
        else:
            parts.append(f"```text\n{''.join(data['text/plain']).rstrip()}\n```")
    return "\n\n".join(parts)


def _markdown(path: Path) -> str:
    if path.is_dir():
        names = sorted(each.name for each in path.glob("[!_.]*"))
        links = [f"- [{name}]({path.name}/{name})" for name in names]
        return "\n".join([f"# {path.relative_to(ROOT).as_posix()}", "", *links])
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        return "\n\n".join(map(_cell, json.loads(text)["cells"]))
    if path.suffix == ".md":
        return text
    return f"# {path.name}\n\n````{_LANGUAGES.get(path.suffix, 'text')}\n{text}````"


def _reference(module: str) -> str:
    """A module's page of the API reference, with each name in its `__all__`."""
    package = import_module(module)
    entries = [f"::: {module}.{name}" for name in sorted(package.__all__, key=str.lower)]
    return "\n\n".join([f"# {module}", package.__doc__ or "", *entries])


def _command_line() -> str:
    # Hooks are loaded by path, so their folder is not importable.
    return runpy.run_path(str(ROOT / "tools" / "site_commands.py"))["command_reference"]()


def _as_wide_page(text: str) -> str:
    """A board's page without the side columns, so that its tables have room."""
    hint = '<p class="board-hint">Scroll a table sideways for more columns.</p>'
    text = re.sub(r"^# .*", lambda title: f"{title[0]}\n\n{hint}", text, count=1, flags=re.M)
    return f"---\nhide: [navigation, toc]\n---\n{text}"


def _reachable(config: MkDocsConfig, starts: list[str]) -> dict[str, File]:
    """The pages in `starts`, and every file that can be reached from them by links."""
    found, waiting = {}, list(starts)
    for path in waiting:
        address = _address(path)
        if path in found or not (ROOT / path).exists():  # MkDocs reports the dead link
            continue
        if not address.endswith(".md"):
            found[path] = File.generated(config, path, abs_src_path=str(ROOT / path))
            continue
        text, folder = _markdown(ROOT / path), posixpath.dirname(path)
        waiting += [posixpath.normpath(posixpath.join(folder, to)) for to in _LINK.findall(text)]
        text = _LINK.sub(lambda link: _address(link[0]), text)
        if path in BOARDS:
            text = _as_wide_page(text)
        found[path] = File.generated(config, address, content=text)
    return found


def _in(folder: str, pattern: str) -> list[str]:
    return sorted(path.relative_to(ROOT).as_posix() for path in (ROOT / folder).glob(pattern))


def _sections() -> dict[str, list[str]]:
    """The pages of docs/ under each heading of the README's "Manual", in its order."""
    manual = _markdown(ROOT / "README.md").partition("\n## Manual\n")[2]
    return {
        part.partition("\n")[0]: re.findall(r"^\| *\[.*?\]\((docs/[\w-]+\.md)\)", part, re.M)
        for part in manual.split("\n### ")[1:]
    }


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Make all pages, and the navigation. The manual has the sections of the README's list."""
    manual = [*_in("docs", "*.md"), "CONTRIBUTING.md"]
    notebooks = _in("notebooks", "*.ipynb")
    boards = {path: title for path, title in BOARDS.items() if (ROOT / path).exists()}
    assets = [*config.extra_css, *map(str, config.extra_javascript), *config.extra["polyfills"]]
    pages = _reachable(config, ["README.md", *manual, *notebooks, *boards, REPORT, *assets])
    pages[COMMAND_LINE] = File.generated(config, COMMAND_LINE, content=_command_line())
    reference = [
        File.generated(config, f"api/{module}.md", content=_reference(module))
        for module in config.extra["api"]
    ]
    sections = _sections()
    if not any(COMMAND_LINE in paths for paths in sections.values()):
        sections.setdefault("Reference", []).append(COMMAND_LINE)
    chapters = [{title: paths} for title, paths in sections.items()]
    config.nav = [
        {"Manual": [{"Overview": "README.md"}, *chapters, "CONTRIBUTING.md"]},
        # Each board is a tab of its own, since its page has no side navigation.
        *({title: path} for path, title in boards.items()),
        {"Notebooks": list(map(_address, notebooks))},
        {"API reference": [file.src_uri for file in reference]},
    ]
    theme = [file for file in files if file.src_dir != config.docs_dir]
    return Files([*theme, *pages.values(), *reference])
