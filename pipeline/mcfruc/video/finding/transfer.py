"""One download, resumed where that is safe. Any reply that does not fit starts it again."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import BinaryIO

import requests

from mcfruc.common.errors import McfrucError

_ATTEMPTS, _PAUSE_SECONDS = 3, 1.0
_CONNECT_AND_READ_SECONDS = (10, 60)
# Attempts that advance are not counted, so only a size ends a file that keeps growing.
_LONGEST_OVER_EXPECTED, _ROOM_FOR_HEADERS = 4, 1 << 20
_SETTLED = timedelta(minutes=1)  # A file that has just changed may change again under one date.


class UnreachableError(McfrucError):
    """The server does not answer at all, so the other files are not tried."""


class _IncompleteError(Exception):
    """This reply did not finish the file, but another may."""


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
        status, is_resuming = response.status_code, "Range" in response.request.headers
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
        # Lengths and ranges count packed bytes, and the file holds unpacked ones.
        length = "" if _is_packed(response) else response.headers.get("Content-Length", "")
        self.total = int(length) if length.isdecimal() and len(length) < 19 else None
        self.validator = _strong_validator(response)

    def _is_the_rest(self, response: requests.Response) -> bool:
        """Some servers honour Range and ignore If-Range, so the reply must name the version too."""
        assert self.validator and self.total
        expected = {
            self.validator[0]: self.validator[1],
            "Content-Range": f"bytes {self.file.tell()}-{self.total - 1}/{self.total}",
            "Content-Length": str(self.total - self.file.tell()),
        }
        fits = all(response.headers.get(name) == value for name, value in expected.items())
        return (
            fits and response.status_code == HTTPStatus.PARTIAL_CONTENT and not _is_packed(response)
        )


def _is_packed(response: requests.Response) -> bool:
    return response.headers.get("Content-Encoding", "identity").lower() != "identity"


def _strong_validator(response: requests.Response) -> tuple[str, str] | None:
    """The header, and its value, that changes whenever a byte of the file does."""
    headers = response.headers
    if tag := headers.get("ETag"):
        # If-Range allows neither a weak tag nor a date in a tag's place.
        return None if tag.startswith("W/") else ("ETag", tag)
    try:
        sent, changed = (parsedate_to_datetime(headers[name]) for name in ("Date", "Last-Modified"))
        is_settled = sent - changed >= _SETTLED
    except (KeyError, TypeError, ValueError):
        return None
    return ("Last-Modified", headers["Last-Modified"]) if is_settled else None


def transfer(url: str, file: BinaryIO, expected: int, progress: Callable[[float], None]) -> None:
    """Ask for the rest until the file is whole, or several attempts get no further."""
    download = _PartialFile(file, _LONGEST_OVER_EXPECTED * expected + _ROOM_FOR_HEADERS)
    furthest, stalls, has_answered = 0, 0, False
    while True:
        before = file.tell()
        try:
            with requests.get(
                url, headers=download.headers(), stream=True, timeout=_CONNECT_AND_READ_SECONDS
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
        # Regaining lost ground forgives nothing, or starting over could go on without end.
        if file.tell() > furthest:
            furthest, stalls = file.tell(), 0
        elif file.tell() <= before:
            stalls += 1
        if stalls == _ATTEMPTS:
            raise McfrucError(f"{cause}, and {_ATTEMPTS} attempts got no further.")
        time.sleep(stalls * _PAUSE_SECONDS)
