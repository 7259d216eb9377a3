import gzip
import hashlib
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass, field, replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from mcfruc import McfrucError
from mcfruc.common.errors import ignore
from mcfruc.video.download import Download, fetch_sequences
from support import cli

BODY = b"YUV4MPEG2 W256 H256 F50:1\n" + (b"FRAME\n" + bytes(range(256)) * 384) * 4
GOOD = Download("good.y4m", 256, 256, 50, 4, hashlib.sha256(BODY).hexdigest())
CHANGED = BODY.replace(bytes(range(100, 200)), bytes(100))
PIECE = 1 << 16
TAG, NEW_TAG = {"ETag": '"one"'}, {"ETag": '"two"'}
NOW, EARLIER = "Tue, 02 Jan 2024 12:00:00 GMT", "Mon, 01 Jan 2024 12:00:00 GMT"


@dataclass
class Reply:
    """One answer of a server that honours Range and If-Range, but for the faults given."""

    body: bytes = BODY
    validators: dict = field(default_factory=TAG.copy)
    cut_after: int | None = None
    longest_part: int = len(BODY)
    shift: int = 0
    heeds_if_range: bool = True
    status: int | None = None
    headers: dict = field(default_factory=dict)
    """Headers that replace the right ones. None leaves one out."""

    def send(self, handler):
        if self.status == 0:
            return
        asked, condition = handler.headers["Range"], handler.headers["If-Range"]
        is_stale = self.heeds_if_range and condition and condition not in self.validators.values()
        status, body, headers = 200, self.body, {"Date": NOW, **self.validators}
        if asked and not is_stale:
            first = int(asked[6:-1]) + self.shift
            status, body = 206, body[first : first + self.longest_part]
            headers["Content-Range"] = f"bytes {first}-{first + len(body) - 1}/{len(self.body)}"
        handler.send_response_only(self.status or status)
        for name, value in {**headers, "Content-Length": len(body), **self.headers}.items():
            if value is not None:
                handler.send_header(name, value)
        handler.end_headers()
        with suppress(ConnectionError):  # The client hangs up on a reply that it refuses.
            handler.wfile.write(body[: self.cut_after])


CUT, HANG_UP = Reply(cut_after=PIECE), Reply(status=0)


class Handler(BaseHTTPRequestHandler):
    """A server that misbehaves as the requested file's name says."""

    def do_GET(self):
        name, asked = self.path.removeprefix("/mirror/").removesuffix(".y4m"), self.headers["Range"]
        self.server.requests.append((name, asked))
        if name == "scripted":
            self.server.conditions.append(self.headers["If-Range"])
            script = self.server.script
            return (script.pop(0) if len(script) > 1 else script[0]).send(self)
        if name not in ("good", "cut", "cut-once", "no-ranges", "short", "page"):
            return self.send_error(404)
        body = {"short": BODY[:-99], "page": b"<html>Sign in</html>"}.get(name, BODY)
        start = int(asked[6:-1]) if asked and name == "cut-once" else 0
        self.send_response(206 if start else 200)
        self.send_header("ETag", '"one"')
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
    monkeypatch.setattr("mcfruc.video.download._PAUSE_SECONDS", 0)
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


def scripted(server, folder, *script):
    """Return what arrives, and the byte at which each request began. The last reply repeats."""
    server.script, server.conditions, server.notices = list(script), [], []
    fetch(server, folder, server.notices, replace(GOOD, name="scripted.y4m", sha256=None))
    starts = [int(asked[6:-1]) if asked else 0 for _, asked in server.requests]
    return (folder / "scripted.y4m").read_bytes(), starts


@pytest.mark.parametrize("validators", [TAG, {"Last-Modified": EARLIER}])
def test_any_number_of_cuts_is_resumed_while_each_attempt_advances(server, tmp_path, validators):
    arrived = scripted(server, tmp_path, replace(CUT, validators=validators))
    assert arrived == (BODY, list(range(0, len(BODY), PIECE)))
    assert server.conditions == [None, *[*validators.values()] * 6]


@pytest.mark.parametrize("heeds_if_range", [True, False])
@pytest.mark.parametrize(
    ("old", "new"),
    [(TAG, NEW_TAG), (TAG, {}), ({"Last-Modified": EARLIER}, {"Last-Modified": NOW})],
)
def test_a_file_that_changed_is_not_spliced(server, tmp_path, old, new, heeds_if_range):
    changed = Reply(CHANGED, new, heeds_if_range=heeds_if_range)
    assert scripted(server, tmp_path, replace(CUT, validators=old), changed)[0] == CHANGED


@pytest.mark.parametrize(
    "validators",
    [
        {},
        {"ETag": 'W/"one"'},
        {"ETag": 'W/"one"', "Last-Modified": EARLIER},
        {"Last-Modified": NOW},
        {"Last-Modified": "yesterday"},
    ],
)
def test_without_a_strong_validator_it_starts_over(server, tmp_path, validators):
    script = replace(CUT, validators=validators), Reply(CHANGED, validators)
    assert scripted(server, tmp_path, *script) == (CHANGED, [0, 0])


def test_the_last_bytes_before_a_cut_are_kept(server, tmp_path):
    arrived = scripted(server, tmp_path, Reply(cut_after=30_000))
    assert arrived == (BODY, list(range(0, len(BODY), 30_000)))


def test_a_changed_file_is_resumed_in_its_turn(server, tmp_path):
    script = Reply(cut_after=5 * PIECE), Reply(CHANGED, NEW_TAG, cut_after=PIECE)
    assert scripted(server, tmp_path, *script)[0] == CHANGED


@pytest.mark.parametrize(
    "wrong",
    [
        Reply(shift=77),
        Reply(shift=-77),
        Reply(longest_part=50_000),
        Reply(cut_after=1000, headers={"Content-Length": None}),
        Reply(headers={"Content-Range": f"bytes {PIECE}-{len(BODY) - 1}/*"}),
        Reply(status=416),
        Reply(CHANGED + b"FRAME\n"),
        Reply(headers={"Content-Range": None}),
        Reply(headers={"Content-Range": "bytes soon"}),
        Reply(headers={"Content-Range": f"bytes {PIECE}-9/{len(BODY)}"}),
        Reply(headers={"Content-Encoding": "gzip"}),
        *(
            Reply(
                shift=-77,
                headers={"Content-Range": f"bytes {PIECE}-{len(BODY) - 1}/{len(BODY)}", **length},
            )
            for length in ({}, {"Content-Length": None})
        ),
    ],
)
def test_a_part_that_does_not_fit_starts_the_file_over(server, tmp_path, wrong):
    assert scripted(server, tmp_path, CUT, wrong, Reply()) == (BODY, [0, PIECE, 0])


def test_progress_outlasts_a_server_that_fails_for_a_while(server, tmp_path):
    busy = Reply(status=503)
    arrived = scripted(server, tmp_path, CUT, HANG_UP, busy, CUT, busy, HANG_UP, Reply())
    assert arrived == (BODY, [0, *[PIECE] * 3, *[2 * PIECE] * 3])


def test_a_packed_reply_is_not_resumed(server, tmp_path):
    packed = Reply(gzip.compress(BODY, 0), headers={"Content-Encoding": "gzip"})
    assert scripted(server, tmp_path, replace(packed, cut_after=3 * PIECE), packed) == (
        BODY,
        [0, 0],
    )


@pytest.mark.parametrize(
    ("script", "cause", "requests"),
    [
        ((CUT, Reply(cut_after=0)), "3 attempts got no further", 4),
        ((replace(CUT, validators={}),), "connection was cut", 4),
        ((CUT, HANG_UP), "cannot be reached", 4),
        ((Reply(status=206),), "answered 206", 1),
        ((Reply(BODY * 7),), "far too long", 1),
    ],
)
def test_it_gives_up_on_a_server_that_leads_nowhere(server, tmp_path, script, cause, requests):
    with pytest.raises(McfrucError, match="Not downloaded"):
        scripted(server, tmp_path, *script)
    assert cause in server.notices[1]
    assert (len(server.requests), visible(tmp_path)) == (requests, [])
