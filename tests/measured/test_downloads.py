"""Downloads, from a server on loopback or from a folder."""

import hashlib
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import flexeh_gym as fx
from flexeh_gym.tasks.sites import download
from flexeh_gym.tasks.sites.download import RemoteFile, fetch

CONTENT = b"time,load\n" * 20_000
FILE = RemoteFile("owner/repository/commit/some data/load.csv", hashlib.sha256(CONTENT).hexdigest())


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.paths.append(self.path)
        self.send_response(server.status)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write(server.content[:1000])
        server.midway()
        self.wfile.write(server.content[1000:])

    def log_message(self, *_):
        pass


@pytest.fixture
def cached(tmp_path, monkeypatch):
    """Lists the files of an empty cache."""
    monkeypatch.setenv("FLEXEH_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return lambda: [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


@pytest.fixture
def server(cached, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as made:
        made.status, made.content, made.paths, made.midway = 200, CONTENT, [], lambda: None
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("FLEXEH_DATA_URL", f"http://127.0.0.1:{made.server_port}/mirror/")
        yield made
        made.shutdown()


def test_a_file_is_downloaded_once_and_again_if_it_is_damaged(server, cached, capsys):
    (path,) = fetch([FILE], "a site")
    assert "Fetching 1 file(s) for a site" in capsys.readouterr().err
    assert fetch([FILE], "a site") == [path] == cached() and path.read_bytes() == CONTENT
    assert server.paths == ["/mirror/owner/repository/commit/some%20data/load.csv"]
    path.write_bytes(b"damaged")
    assert fetch([FILE], "a site")[0].read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "content", "message"),
    [
        (200, CONTENT.upper(), "SHA-256 is not"),
        (200, CONTENT[:5000], "broke off|SHA-256 is not"),
        (404, CONTENT, "404"),
    ],
    ids=["wrong hash", "cut short", "missing"],
)
def test_a_bad_download_leaves_nothing_in_the_cache(server, cached, status, content, message):
    server.status, server.content = status, content
    with pytest.raises(fx.InputError, match=message):
        fetch([FILE], "a site")
    assert cached() == []


@pytest.mark.parametrize(("listens", "cause"), [(False, "no connection"), (True, "in time")])
def test_without_a_network_the_error_says_what_to_set(cached, monkeypatch, listens, cause):
    assert max(download._TIMEOUT_SECONDS) <= 10
    monkeypatch.setattr(download, "_TIMEOUT_SECONDS", (5, 0.05))
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
        monkeypatch.setenv("FLEXEH_DATA_URL", f"http://127.0.0.1:{port.getsockname()[1]}")
        with pytest.raises(fx.InputError, match=f"{cause}.*Set FLEXEH_DATA_URL"):
            fetch([FILE], "a site")
    assert cached() == []


def test_a_folder_may_stand_for_the_address(cached, tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXEH_DATA_URL", str(tmp_path / "mirror"))
    with pytest.raises(fx.InputError, match=r"There is no file .*load\.csv"):
        fetch([FILE], "a site")
    (source := tmp_path / "mirror" / FILE.path).parent.mkdir(parents=True)
    source.write_bytes(b"other")
    with pytest.raises(fx.InputError, match="SHA-256 is not"):
        fetch([FILE], "a site")
    assert cached() == []
    source.write_bytes(CONTENT)
    assert fetch([FILE], "a site")[0].read_bytes() == CONTENT


def test_fontana_needs_no_download(server):
    assert fx.load_task("fontana-17").count("test") == 13
    assert server.paths == []


@pytest.mark.slow
def test_two_processes_may_fetch_at_once(server, cached):
    # Neither download goes on until both have begun.
    server.midway = threading.Barrier(2, timeout=60).wait
    script = (
        "from flexeh_gym.tasks.sites import download as d; d._TIMEOUT_SECONDS = 60; "
        f"d.fetch([d.{FILE!r}], 'a site')"
    )
    processes = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    assert len(server.paths) == 2
    assert [path.read_bytes() for path in cached()] == [CONTENT]
