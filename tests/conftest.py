import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=30)
settings.load_profile("seeded")


DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
OUTSIDE_DATA = Path(os.environ.get("FLEXEH_TEST_DATA", DEFAULT_DATA))


def pytest_configure(config):
    # No test may download a site from its real address, whether or not this folder exists.
    os.environ["FLEXEH_DATA_URL"] = str(OUTSIDE_DATA.resolve() / "measured")
    # Tests never touch the user's cache. Workers and subprocesses inherit this one.
    if "FLEXEH_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="flexeh-test-cache-")
        config.add_cleanup(folder.cleanup)
        os.environ["FLEXEH_CACHE_DIR"] = folder.name
    os.environ.setdefault("MPLBACKEND", "Agg")
    # Test processes run side by side, so threads within each would only fight.
    os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    # These two files take minutes each, and would leave the other workers idle at the end.
    items.sort(key=lambda item: item.path.name not in ("test_standing.py", "test_manual.py"))


@pytest.fixture(scope="module")
def browser():
    """Chromium, driven by Playwright."""
    playwright = pytest.importorskip("playwright.sync_api", reason="needs playwright")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs chromium on PATH")
    quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=quiet)


@pytest.fixture(params=[1280, 360], ids=["desktop", "phone"])
def width(request):
    """The width of a browser's window."""
    return request.param


@pytest.fixture(scope="session")
def outside_data():
    """Other people's files, which the project may not ship."""
    if not OUTSIDE_DATA.is_dir():
        pytest.skip("needs third-party data files: set FLEXEH_TEST_DATA to their folder")
    return OUTSIDE_DATA


@pytest.fixture(scope="session")
def authors_task(outside_data, tmp_path_factory):
    """A task file that points at the paper's own 100 days."""
    path = tmp_path_factory.mktemp("authors") / "authors.toml"
    folder = (outside_data / "flexeh").resolve().as_posix()
    path.write_text(
        f'[series.wind]\nfile = "{folder}/Realtime_Wind_Data.xlsx"\n'
        f'[series.solar]\nfile = "{folder}/Realtime_Solar_Data.xlsx"\n'
    )
    return path
