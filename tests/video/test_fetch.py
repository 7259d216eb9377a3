import hashlib
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mcfruc import McfrucError
from mcfruc.common.errors import ignore
from mcfruc.video.finding.fetch import Download, fetch_sequences
from support import cli

BODY = b"YUV4MPEG2 W256 H256 F50:1\n" + (b"FRAME\n" + bytes(range(256)) * 384) * 4
GOOD = Download("good.y4m", 256, 256, 50, 4, hashlib.sha256(BODY).hexdigest())


class Handler(BaseHTTPRequestHandler):
    """The file's name says how the server misbehaves."""

    def do_GET(self):
        name, asked = self.path.removeprefix("/mirror/").removesuffix(".y4m"), self.headers["Range"]
        self.server.requests.append((name, asked))
        if name not in ("good", "cut", "cut-once", "no-ranges", "short", "page"):
            return self.send_error(404)
        body = {"short": BODY[:-99], "page": b"<html>Sign in</html>"}.get(name, BODY)
        start = int(asked[6:-1]) if asked and name == "cut-once" else 0
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(body) - 1}/{len(body)}")
        self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        is_cut = name == "cut" or (name in ("cut-once", "no-ranges") and not asked)
        return self.wfile.write(body[start : 200_000 if is_cut else None])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.url = [], f"http://127.0.0.1:{running.server_port}/mirror"
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def fetch(server, folder, notices, *wanted):
    fetch_sequences(folder, server.url, notices.append, ignore, wanted)


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if path.suffix != ".lock")


@pytest.mark.parametrize("name", ["good.y4m", "cut-once.y4m", "no-ranges.y4m"])
def test_a_download_arrives_whole_and_is_not_repeated(server, tmp_path, name):
    notices = []
    fetch(server, tmp_path, notices, replace(GOOD, name=name))
    assert (tmp_path / name).read_bytes() == BODY
    assert len(notices) == 1
    assert "GB" in notices[0]
    server.requests.clear()
    fetch(server, tmp_path, notices, replace(GOOD, name=name))
    assert (server.requests, visible(tmp_path)) == ([], [name])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (replace(GOOD, name="cut.y4m"), "connection was cut"),
        (replace(GOOD, name="absent.y4m"), "404"),
        (replace(GOOD, name="short.y4m"), "only 3 of 4 frames"),
        (replace(GOOD, name="page.y4m"), "not a whole Y4M"),
        (replace(GOOD, name="cut-once.y4m", fps=60), "not 256x256 at 60 fps"),
    ],
)
def test_a_failure_leaves_no_file_and_does_not_stop_the_next(server, tmp_path, bad, cause):
    notices = []
    with pytest.raises(McfrucError, match=f"{server.url}/{bad.name}"):
        fetch(server, tmp_path, notices, bad, GOOD)
    assert cause in notices[1]
    assert visible(tmp_path) == ["good.y4m"]


def test_another_hash_is_only_a_warning(server, tmp_path):
    notices = []
    fetch(server, tmp_path, notices, replace(GOOD, sha256="0" * 64))
    assert "another SHA-256" in notices[1]
    assert visible(tmp_path) == ["good.y4m"]


def test_offline_it_says_which_files_to_put_where(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        done = cli("fetch", cwd=tmp_path, env={"MCFRUC_BASE_URL": url, "no_proxy": "127.0.0.1"})
    assert done.returncode == 1
    for expected in ("about 2.0 GB", "put these files in data/", f"{url}/harbour_4cif.y4m"):
        assert expected in done.stderr
