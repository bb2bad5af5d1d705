"""Run the notebooks and store their outputs in them.

    python tools/refresh_notebooks.py [NOTEBOOK ...]

By default it runs those in `notebooks`. Each runs in a temporary copy of its folder, and one that
fails is left as it was.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parents[1] / "notebooks"


def executed(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, less what belongs to one run or one machine."""
    notebook = nbformat.read(path, as_version=4)
    # Another backend than the kernel's own would show no plots.
    variables = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(path.parent, folder, dirs_exist_ok=True)
        client = nbclient.NotebookClient(
            notebook, timeout=3600, record_timing=False, coalesce_streams=True
        )
        client.execute(cwd=folder, env=variables)
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if "outputs" in cell:
            # Progress goes to standard error.
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
    return notebook


def main() -> None:
    for path in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        nbformat.write(executed(path), path)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
