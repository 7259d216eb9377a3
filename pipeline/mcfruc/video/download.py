"""Downloading the paper's four sequences, and resuming a download where that is safe."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import BinaryIO

import requests

from mcfruc.common.errors import InputError, McfrucError, Notify, Progress
from mcfruc.common.files import PARTIAL_PREFIX, file_sha256, locked, make_folder
from mcfruc.common.spelling import option_name
from mcfruc.video.storage import Storage, StoredFrames
from mcfruc.video.y4m import open_y4m

BASE_URL = "https://media.xiph.org/video/derf/y4m/"

_ATTEMPTS = 3
"""A download is given up after this many attempts that get no further."""
_PAUSE_SECONDS = 1.0
"""The pause before the next attempt grows by this with each one that gets no further."""
_CONNECT_SECONDS = 10
"""A server that has not accepted the connection by then cannot be reached."""
_READ_SECONDS = 60
"""A connection that has been silent for so long is taken to be cut."""
_LONGEST_OVER_EXPECTED = 4
"""A file may exceed its expected size by this factor. Nothing else ends one that keeps growing."""
_HEADER_ALLOWANCE = 1 << 20
"""The expected size counts samples alone, so this many bytes are added for the headers."""
_SETTLING_TIME = timedelta(minutes=1)
"""A file that has changed more recently than this may change again under the same date."""


@dataclass(frozen=True)
class Download:
    """A sequence that can be downloaded, with what its file must hold."""

    name: str
    width: int
    height: int
    fps: int
    frames: int
    sha256: str | None

    @property
    def bytes(self) -> int:
        """The size of its 4:2:0 frames, without headers."""
        return self.width * self.height * self.frames * 3 // 2


PAPER_SEQUENCES = (
    Download(
        "old_town_cross_420_720p50.y4m", 1280, 720, 50, 500,
        "0fbc2ec0c552ad693528b2e49409c7449880b9230055a7696346473d1aaf4123",
    ),
    Download(
        "720p50_parkrun_ter.y4m", 1280, 720, 50, 504,
        "5a28e2b1e22877d6a8d8301a3e570100dee60c8071e5d2e352ba5cf3a45d848b",
    ),
    Download("ice_4cif.y4m", 704, 576, 60, 480, None),
    Download(
        "harbour_4cif.y4m", 704, 576, 60, 600,
        "704c23e818baba916e28b83c193918c8e70ccc63ccf20d012017278402527950",
    ),
)  # fmt: skip


class UnreachableError(McfrucError):
    """A failure to get any answer from the server, after which no other file is tried."""


class _IncompleteError(Exception):
    """A reply that did not finish the file, though another may."""


@dataclass
class _PartialFile:
    """The start of one version of a file. Bytes of another version are never added to it."""

    file: BinaryIO
    most_bytes: int
    validator: tuple[str, str] | None = None
    total: int | None = None

    def headers(self) -> dict[str, str]:
        """Ask for the rest, if a validator would show a change. Otherwise ask for the whole."""
        headers = {"Accept-Encoding": "identity"}
        if self.validator and self.total and self.file.tell():
            headers |= {"Range": f"bytes={self.file.tell()}-", "If-Range": self.validator[1]}
        return headers

    def append(self, response: requests.Response) -> Iterator[int]:
        """Write the reply's body, and yield the file's size as it grows."""
        self._accept(response)
        # The length is checked here, since urllib3's check drops the last bytes before a cut.
        response.raw.enforce_content_length = self.total is None
        try:
            for chunk in response.iter_content(1 << 16):
                self.file.write(chunk)
                if self.file.tell() > self.most_bytes:
                    raise McfrucError("the server sent another file: it is far too long.")
                yield self.file.tell()
        except requests.RequestException as error:
            raise _IncompleteError("the connection was cut") from error
        if self.total not in (None, self.file.tell()):
            raise _IncompleteError("the connection was cut, or the reply had a wrong length")

    def _accept(self, response: requests.Response) -> None:
        """Check a reply's status and headers, and empty the file unless the reply continues it."""
        status = response.status_code
        is_resuming = "Range" in response.request.headers
        answer = f"the server answered {status} {response.reason}"
        if is_resuming and status >= HTTPStatus.INTERNAL_SERVER_ERROR:
            raise _IncompleteError(answer)
        if is_resuming and self._is_the_rest(response):
            return
        if not is_resuming and status != HTTPStatus.OK:
            raise McfrucError(f"{answer}.")
        self.file.seek(0)
        self.file.truncate()
        if status != HTTPStatus.OK:
            raise _IncompleteError("the server sent a part that does not fit")
        # Lengths and ranges count compressed bytes, and the file holds decompressed ones.
        length = "" if _is_compressed(response) else response.headers.get("Content-Length", "")
        self.total = int(length) if length.isdecimal() and len(length) < 19 else None
        self.validator = _strong_validator(response)

    def _is_the_rest(self, response: requests.Response) -> bool:
        """Return whether the reply holds exactly the missing bytes of the same version.

        Some servers honour Range and ignore If-Range, so the reply must name the version too.
        """
        assert self.validator and self.total
        expected = {
            self.validator[0]: self.validator[1],
            "Content-Range": f"bytes {self.file.tell()}-{self.total - 1}/{self.total}",
            "Content-Length": str(self.total - self.file.tell()),
        }
        fits = all(response.headers.get(name) == value for name, value in expected.items())
        return (
            fits
            and response.status_code == HTTPStatus.PARTIAL_CONTENT
            and not _is_compressed(response)
        )


def fetch_sequences(
    folder: Path,
    base_url: str | None,
    notify: Notify,
    progress: Progress,
    wanted: Sequence[Download] = PAPER_SEQUENCES,
) -> None:
    """Download what the folder lacks. Raises McfrucError, after trying all, if any is missing."""
    base_url = (base_url or BASE_URL).rstrip("/") + "/"
    if not base_url.lower().startswith(("http://", "https://")):
        raise InputError(f"The base URL must start with http:// or https://, not '{base_url}'.")
    make_folder(folder)
    for item in wanted:
        path = folder / item.name
        if path.exists():
            mismatch = _describe_mismatch(path, item)
            remedy = f" But {mismatch} Delete it to fetch it again." if mismatch else ""
            notify(f"{path} is already there.{remedy}")
    missing = [item for item in wanted if not (folder / item.name).exists()]
    if not missing:
        return
    gigabytes = sum(item.bytes for item in missing) / 1e9
    notify(f"Downloading {len(missing)} sequences, about {gigabytes:.1f} GB, from {base_url}")
    with locked(folder, folder / ".mcfruc-fetch.lock", lambda: False):
        for item in missing:
            try:
                _fetch(item, base_url + item.name, folder, notify, progress)
            except McfrucError as error:
                notify(f"{item.name}: {error}")
                if isinstance(error, UnreachableError):
                    break
    absent = [item.name for item in missing if not (folder / item.name).exists()]
    if absent:
        addresses = "\n".join(f"  {base_url}{name}" for name in absent)
        raise McfrucError(
            f"Not downloaded. Try again, name a mirror with {option_name('base_url')}, or put "
            f"these files in {folder}/ yourself:\n{addresses}"
        )


def _fetch(item: Download, url: str, folder: Path, notify: Notify, progress: Progress) -> None:
    """Download one sequence, and give it its name only once it has been checked."""
    # A fixed name, so that the next fetch clears away what a killed one left.
    partial = folder / f"{PARTIAL_PREFIX}download"
    try:
        with partial.open("wb") as file:
            download_file(url, file, item.bytes, lambda share: progress(item.name, share))
        mismatch = _describe_mismatch(partial, item)
        if mismatch:
            raise McfrucError(f"the server sent another file: {mismatch}")
        if item.sha256 and file_sha256(partial) != item.sha256:
            notify(f"Warning: {item.name} has the expected header and length, but another SHA-256.")
        partial.replace(folder / item.name)
    finally:
        partial.unlink(missing_ok=True)


def _describe_mismatch(path: Path, item: Download) -> str:
    """Return a sentence on how the file differs from the expected sequence, or else ""."""
    try:
        sequence = open_y4m(Storage.of(path))
    except InputError:
        return "it is not a whole Y4M file."
    assert isinstance(sequence.reader, StoredFrames)
    header = f"{sequence.width}x{sequence.height} at {float(sequence.fps):g} fps"
    expected = f"{item.width}x{item.height} at {item.fps} fps"
    if header != expected:
        return f"its header says {header}, not {expected}."
    frames = sequence.reader.count
    if frames < item.frames:
        return f"it has only {frames} of {item.frames} frames."
    return ""


def download_file(
    url: str, file: BinaryIO, expected: int, progress: Callable[[float], None]
) -> None:
    """Download a file of about `expected` bytes, resuming until several attempts get no further."""
    download = _PartialFile(file, _LONGEST_OVER_EXPECTED * expected + _HEADER_ALLOWANCE)
    furthest = 0
    stalls = 0
    has_answered = False
    while True:
        before = file.tell()
        try:
            with requests.get(
                url,
                headers=download.headers(),
                stream=True,
                timeout=(_CONNECT_SECONDS, _READ_SECONDS),
            ) as response:
                has_answered = True
                for size in download.append(response):
                    progress(min(size / expected, 1))
            return
        except _IncompleteError as error:
            cause = str(error)
        except requests.RequestException as error:
            cause = f"the server cannot be reached ({type(error).__name__})"
            if not has_answered:
                raise UnreachableError(f"{cause}.") from error
        # Only a new furthest byte resets the count, or starting over could go on without end.
        if file.tell() > furthest:
            furthest = file.tell()
            stalls = 0
        elif file.tell() <= before:
            stalls += 1
        if stalls == _ATTEMPTS:
            raise McfrucError(f"{cause}, and {_ATTEMPTS} attempts got no further.")
        time.sleep(stalls * _PAUSE_SECONDS)


def _is_compressed(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _strong_validator(response: requests.Response) -> tuple[str, str] | None:
    """Return a header, and its value, that changes whenever a byte of the file does, or None."""
    headers = response.headers
    tag = headers.get("ETag")
    if tag:
        # If-Range allows neither a weak tag nor a date in a tag's place.
        return None if tag.startswith("W/") else ("ETag", tag)
    try:
        sent, changed = (parsedate_to_datetime(headers[name]) for name in ("Date", "Last-Modified"))
        is_settled = sent - changed >= _SETTLING_TIME
    except (KeyError, TypeError, ValueError):
        return None
    return ("Last-Modified", headers["Last-Modified"]) if is_settled else None
