"""The manual's snippets, commands and links, and the notebooks."""

import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

from flexeh_gym.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
FLEXEH = (sys.executable, "-c", "from flexeh_gym.cli import main; main()")
FENCED = r"^```(\w+)\n(.*?)^```"
# These take minutes or need a cluster or downloads, so they are only parsed here.
SLOW = r"^train|^reproduce|runs/|--standing|--scheduler|--fetch|--suite sites"
SAVED = r"Save this as `(\w+\.py)`.*?```python\n(.*?)```"
# Each extra's package, and what needs it without naming it.
EXTRAS = {
    "stable_baselines3": r"\btrain\b[(,\n]|'train', 'adp'|EnergyHubVecEnv",
    "torch": "DifferentiableHub",
    "minari": "dataset",
    "distributed": "dask",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def need_extras(code):
    for module, signs in EXTRAS.items():
        if re.search(f"{module}|{signs}", code):
            pytest.importorskip(module)


def script(page):
    """A page's Python and its quick `flexeh` commands, in order, as one program."""
    lines = []
    for language, block in re.findall(FENCED, page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            lines.append(block)
        if language != "sh":
            continue
        for command in re.findall(r"^flexeh (.*)", block.replace("\\\n", " "), re.M):
            # The tutorial is a newcomer's first run, so every one of its commands is tested.
            if page.name == "tutorial.md" or not re.search(SLOW, command):
                words = [*FLEXEH, *shlex.split(command, comments=True)]
                lines.append(f"import subprocess; subprocess.run({words!r}, check=True)")
    return "\n".join(lines)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if script(page)], ids=lambda p: p.name)
def test_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))
    code = script(page)
    need_extras(code)
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for name, module in re.findall(SAVED, page.read_text("utf-8"), re.S):
        (tmp_path / name).write_text(module, "utf-8")
    (tmp_path / "page.py").write_text(code, "utf-8")
    ran = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_every_command_in_the_manual_parses():
    text = "\n".join(block for page in PAGES for block in blocks(page, "sh")).replace("\\\n", " ")
    lines = re.findall(r"(?:^|/)flexeh (.*)", text, re.M)
    assert len(lines) > 10
    for line in lines:
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("flexeh", words)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), (target, anchor)


def test_the_readme_lists_every_page_once_by_the_readers_job():
    manual = PAGES[0].read_text("utf-8").partition("\n## Manual\n")[2]
    assert re.findall(r"^### (.*)", manual, re.M) == ["Start", "How-to", "Reference", "Method"]
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\)", manual, re.M)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_citation_has_the_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def code_cells(notebook):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]


def pictures(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell["outputs"]]
    return sum("image/png" in output.get("data", ()) for output in outputs)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_the_outputs_of_a_whole_run(path):
    notebook = json.loads(path.read_text("utf-8"))
    counts = [cell["execution_count"] for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1)), "Run tools/refresh_notebooks.py"
    assert pictures(notebook) and path.stat().st_size < 1_000_000


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path):
    pytest.importorskip("nbclient")
    stored = json.loads(path.read_text("utf-8"))
    need_extras("\n".join("".join(cell["source"]) for cell in code_cells(stored)))
    executed = runpy.run_path(str(ROOT / "tools" / "refresh_notebooks.py"))["executed"]
    assert pictures(executed(path)) == pictures(stored)
