"""The program that runs in a user's method's own process, and answers `MethodProcess`."""

import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError, MethodError
from mcfruc.fruc.method_files import FileHashes, check_unchanged, import_method
from mcfruc.fruc.protocol import Traits
from mcfruc.fruc.user_methods import UserMethod, user_traceback

EXIT_SECONDS = 2
"""The time that the method's process has to end in order, before it is killed."""


def send(pipe: IO[bytes] | None, message: object) -> None:
    assert pipe
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()


class MethodServer:
    """The loaded method, and the key frames that it has prepared, by their numbers."""

    def __init__(self, answers: IO[bytes]) -> None:
        self._answers = answers
        self._writing = threading.Lock()
        self.prepared: dict[int | None, Any] = {None: None}
        self.is_thread_safe = False

    def load(
        self, name: str, place: str, attribute: str, folder: Path, hashes: FileHashes
    ) -> tuple[Traits, FileHashes]:
        """Import the method, and return its traits and the hashes of its files."""
        try:
            imported = import_method(place, attribute, folder)
        except (Exception, SystemExit) as error:
            if isinstance(error, McfrucError):
                raise
            raise InputError(f"The method cannot be loaded:\n{user_traceback(error)}") from error
        check_unchanged(hashes)
        self._method = UserMethod(name, imported.target, has_own_process=True)
        self._hashes = imported.hashes
        self._module_count = len(sys.modules)
        self.is_thread_safe = self._method.traits.thread_safe
        return self._method.traits, self._hashes

    def prepare(self, number: int, picture: Picture) -> None:
        self.prepared[number] = self._method.prepare(picture)

    def between(
        self, numbers: list[int | None], factor: int, positions: list[int]
    ) -> list[Picture]:
        first, second, before, after = (self.prepared[number] for number in numbers)
        pictures = self._method.between(first, second, factor, positions, (before, after))
        if len(sys.modules) != self._module_count:  # An import inside a function has run.
            check_unchanged(self._hashes)
            self._module_count = len(sys.modules)
        return pictures

    def answer(self, number: int, action: Callable[..., Any], arguments: tuple[Any, ...]) -> None:
        """Run one request, and send its result or its error to the parent."""
        try:
            result = action(*arguments)
        except McfrucError as error:
            result = error if action == self.load else MethodError(str(error))
        except BaseException as error:
            result = MethodError(f"The method failed:\n{user_traceback(error)}")
        with self._writing, suppress(OSError):
            send(self._answers, (number, result))


def serve() -> None:
    """Answer the parent's requests until it closes the pipe, or ends."""
    signal.signal(signal.SIGINT, lambda *_: None)  # The parent ends this process on Ctrl-C.
    pipe = os.fdopen(os.dup(0), "rb")
    server = MethodServer(os.fdopen(os.dup(1), "wb"))
    # The method reads nothing from standard input, and prints to standard error.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(pipe, requests), daemon=True).start()
    for number, action, arguments, released in iter(requests.get, None):
        for key in released:
            server.prepared.pop(key, None)
        work = number, getattr(server, action), arguments
        if server.is_thread_safe:
            threading.Thread(target=server.answer, args=work, daemon=True).start()
        else:
            server.answer(*work)


def _read_requests(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]") -> None:
    """Read in a thread, so that the parent's end is noticed even on a system without groups."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            requests.put(pickle.load(pipe))
    requests.put(None)
    time.sleep(EXIT_SECONDS)
    os._exit(1)
