"""One download, resumed where that is safe."""

import re
import time
from collections.abc import Callable, Iterator
from datetime import timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import BinaryIO, NamedTuple

import requests

from mcfruc.common.errors import McfrucError

_ATTEMPTS, _PAUSE_SECONDS = 3, 1.0
_CONNECT_AND_READ_SECONDS = (10, 60)
# Attempts that advance are not counted, so only a size ends a file that keeps growing.
_LONGEST_OVER_EXPECTED, _ROOM_FOR_HEADERS = 4, 1 << 20
_SETTLED = timedelta(minutes=1)  # A file that has just changed may change again under one date.
_NUMBER = "[0-9]{1,18}"


class UnreachableError(McfrucError):
    """The server does not answer at all, so the other files are not tried."""


class _IncompleteError(Exception):
    """This reply did not finish the file, but another may."""


class _Partial:
    """The start of one version of a file. Bytes of another version are never added to it."""

    def __init__(self, file: BinaryIO, most_bytes: int) -> None:
        self._file, self._most_bytes = file, most_bytes
        self._validator: tuple[str, str] | None = None
        self._total: int | None = None

    def headers(self) -> dict[str, str]:
        """Without a validator nothing would show a change, so the whole file is asked for."""
        headers = {"Accept-Encoding": "identity"}
        if self._validator and self._file.tell():
            headers |= {"Range": f"bytes={self._file.tell()}-", "If-Range": self._validator[1]}
        return headers

    def take(self, response: requests.Response) -> Iterator[int]:
        """Write the reply's body, and yield the file's size as it grows."""
        end = self._seek_to_body(response)
        # The length is checked here, since urllib3's check drops the last bytes before a cut.
        response.raw.enforce_content_length = end is None
        try:
            for chunk in response.iter_content(1 << 16):
                self._file.write(chunk)
                if self._file.tell() > self._most_bytes:
                    raise McfrucError("the server sent another file: it is far too long.")
                yield self._file.tell()
        except requests.RequestException as error:
            raise _IncompleteError("the connection was cut") from error
        finally:
            if end is not None and self._file.tell() > end:
                self._forget()
        if end is not None and self._file.tell() != end:
            raise _IncompleteError("the connection was cut, or the reply had a wrong length")
        if end != self._total:
            raise _IncompleteError("the server sent only part of the file")

    def _seek_to_body(self, response: requests.Response) -> int | None:
        """Returns where the body should end, if the reply says."""
        status = response.status_code
        if status == HTTPStatus.OK:
            self._start(response)
            return self._total
        if status == HTTPStatus.PARTIAL_CONTENT:
            return self._continue(response)
        answer = f"the server answered {status} {response.reason}"
        if "Range" in response.request.headers:
            if status == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                self._forget()
                raise _IncompleteError(answer)
            if status >= HTTPStatus.INTERNAL_SERVER_ERROR:
                raise _IncompleteError(answer)
        raise McfrucError(f"{answer}.")

    def _start(self, response: requests.Response) -> None:
        self._forget()
        self._total = None
        # Lengths and ranges count packed bytes, and the file holds unpacked ones.
        if not _is_packed(response):
            self._validator = _strong_validator(response)
            length = response.headers.get("Content-Length", "")
            self._total = int(length) if re.fullmatch(_NUMBER, length) else None

    def _continue(self, response: requests.Response) -> int:
        if "Range" not in response.request.headers:
            self._start(response)
            self._total = None  # Content-Length is only that of the part.
        span = _span(response, self._total)
        if (
            not span
            or span.first > self._file.tell()
            or self._total not in (None, span.total)
            or not self._is_same_version(response)
        ):
            self._forget()
            raise _IncompleteError("the server sent a part that does not fit")
        self._total = span.total
        self._file.seek(span.first)
        self._file.truncate()
        return span.end

    def _is_same_version(self, response: requests.Response) -> bool:
        """Some servers honour Range and ignore If-Range, so the reply must name the version."""
        if not self._validator:
            return True
        header, value = self._validator
        return response.headers.get(header) == value

    def _forget(self) -> None:
        self._validator = None
        self._file.seek(0)
        self._file.truncate()


class _Span(NamedTuple):
    first: int
    end: int
    total: int


def _span(response: requests.Response, known_total: int | None) -> _Span | None:
    """The bytes that a 206 reply holds. None if it does not say, or contradicts itself."""
    pattern = f"bytes ({_NUMBER})-({_NUMBER})/({_NUMBER})"
    stated = response.headers.get("Content-Range", "").strip().lower()
    match = re.fullmatch(pattern, stated.replace("/*", f"/{known_total}"))
    if not match or _is_packed(response):
        return None
    first, last, total = map(int, match.groups())
    length = str(last + 1 - first)
    if first <= last < total and response.headers.get("Content-Length", length) == length:
        return _Span(first, last + 1, total)
    return None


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
    download = _Partial(file, _LONGEST_OVER_EXPECTED * expected + _ROOM_FOR_HEADERS)
    furthest, stalls, has_answered = 0, 0, False
    while True:
        before = file.tell()
        try:
            with requests.get(
                url, headers=download.headers(), stream=True, timeout=_CONNECT_AND_READ_SECONDS
            ) as response:
                has_answered = True
                for size in download.take(response):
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
