"""The pages of the manual's site, as a hook of MkDocs.

The site keeps the repository's layout, with the README on top, so one link serves on both. It
holds docs/, all that those pages lead to, and an API reference.
"""

import json
import posixpath
import re
from importlib import import_module
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
_LINK = re.compile(r"(?<=\]\()(?!\w+:|#)[^)#\s]+")
_AS_THEY_ARE = (".md", ".csv", ".html", ".png", ".svg", ".tex", ".css", ".js")
_LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml"}


def _address(path: str) -> str:
    """Folders, notebooks and source files become pages."""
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
    """The names of `__all__`, whether they load lazily or not."""
    package = import_module(module)
    entries = [f"::: {module}.{name}" for name in sorted(package.__all__, key=str.lower)]
    return "\n\n".join([f"# {module}", package.__doc__ or "", *entries])


def _reachable(config: MkDocsConfig, starts: list[str]) -> dict[str, File]:
    """The files that the pages lead to, in the order in which they do."""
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
    """All pages, and the navigation. The manual has the sections of the README's list."""
    manual = [*_in("docs", "*.md"), "CONTRIBUTING.md"]
    notebooks = _in("notebooks", "*.ipynb")
    assets = [*config.extra_css, *config.extra["polyfills"]]
    pages = _reachable(config, ["README.md", *manual, *notebooks, *assets])
    reference = [
        File.generated(config, f"api/{module}.md", content=_reference(module))
        for module in config.extra["api"]
    ]
    sections = [{title: paths} for title, paths in _sections().items()]
    config.nav = [
        {"Manual": [{"Overview": "README.md"}, *sections, "CONTRIBUTING.md"]},
        {"Notebooks": list(map(_address, notebooks))},
        {"API reference": [file.src_uri for file in reference]},
    ]
    theme = [file for file in files if file.src_dir != config.docs_dir]
    return Files([*theme, *pages.values(), *reference])
