"""Running a method from a user's file in a process of its own.

There it has its own arguments, working folder, modules, standard output and main thread, and a
crash fails only its own calls. Requests and answers are pickles, on the child's standard streams.
What `prepare` returns stays in the child, since it may be something that cannot be pickled.
"""

import itertools
import pickle
import queue
import secrets
import subprocess
import sys
import threading
import time
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError, MethodError
from mcfruc.common.files import digest
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.common.process_group import process_group
from mcfruc.fruc import method_server
from mcfruc.fruc.method_files import FileHashes
from mcfruc.fruc.protocol import Traits

_IDLE_SECONDS = 600
"""The idle time after which a process ends. A cluster's worker is not told when a run ends."""
_POLL_SECONDS = 0.1
"""A waiting call looks this often for a crash of the process, or for the end of the run."""
_CHILD_PROGRAM = (
    f"import sys; sys.path[:] = sys.argv[1:]; from {method_server.__name__} import serve; serve()"
)

_PROCESSES: dict[str, "MethodProcess"] = {}
_LOCKS: dict[str, "threading.RLock"] = defaultdict(threading.RLock)
_KEY_NUMBERS = itertools.count()


@dataclass(frozen=True)
class MethodFile:
    """The place of a method: `attribute` of a file or a module. It can be sent to a cluster."""

    place: str
    attribute: str
    folder: Path
    _token: str = field(default_factory=lambda: secrets.token_hex(8), compare=False, repr=False)
    """The token that its copies share, so that they use one process on each worker."""
    _hashes: FileHashes = field(default_factory=dict, compare=False, repr=False)
    """The hashes of its files when first loaded. Every later process must load the same."""

    def __str__(self) -> str:
        return f"{Path(self.place).name}:{self.attribute}"

    @property
    def import_name(self) -> str:
        return f"{self.place}:{self.attribute}"

    @property
    def fingerprint(self) -> str:
        """Hash the method's files. It must have been loaded."""
        return digest(self.attribute, [sha256 for _, sha256 in sorted(self._hashes.items())])

    def load(self, name: str) -> "MethodProxy":
        return MethodProxy(name, self)

    def traits(self, name: str) -> Traits:
        """Load the method, and return what it says about itself. Raises InputError if it cannot."""
        return self.running_process(name).traits

    @property
    def lock(self) -> "threading.RLock":
        return _LOCKS[self._token]

    def running_process(self, name: str) -> "MethodProcess":
        """Return its process, after starting one if there is none or the last has ended."""
        with self.lock:
            process = _PROCESSES.get(self._token)
            if process and process.keep_alive():
                return process
            self.close()  # The children of a process that has crashed may still run.
            _PROCESSES[self._token] = MethodProcess(name, self, self._hashes)
            return _PROCESSES[self._token]

    def close(self) -> None:
        """End its process. A later call starts another."""
        process = _PROCESSES.pop(self._token, None)
        if process:
            process.close()


@dataclass(eq=False)
class _KeyFrameHandle:
    """A key frame in the parent: its picture, and the number that the child knows it by."""

    picture: Picture
    number: int = field(default_factory=lambda: next(_KEY_NUMBERS))


@dataclass(frozen=True)
class MethodProxy:
    """The Interpolator that stands for a method's process. Any thread may call it."""

    name: str
    file: MethodFile

    @contextmanager
    def _process(self) -> Iterator["MethodProcess"]:
        """Yield the running process.

        Unless the method is thread-safe, calls wait their turn here, so that a crash fails only
        one.
        """
        with self.file.lock:
            try:
                process = self.file.running_process(self.name)
            except McfrucError as error:  # It has loaded before, so only its own rows may fail.
                raise MethodError(str(error)) from error
            if not process.traits.thread_safe:
                yield process
                return
        yield process

    def prepare(self, picture: Picture) -> _KeyFrameHandle:
        with self._process() as process:
            key = _KeyFrameHandle(picture)
            process.prepare(key)
        return key

    def between(
        self,
        first: _KeyFrameHandle,
        second: _KeyFrameHandle,
        factor: int,
        positions: Sequence[int],
        outside: tuple[_KeyFrameHandle | None, _KeyFrameHandle | None] = (None, None),
    ) -> list[Picture]:
        keys = first, second, *outside
        with self._process() as process:
            for key in filter(None, keys):
                process.prepare(key)  # This has work to do only if the process is a new one.
            numbers = [key.number if key else None for key in keys]
            pictures: list[Picture] = process.call("between", numbers, factor, list(positions))
        return pictures


class MethodProcess:
    """The parent's end of a method's process."""

    traits: Traits

    def __init__(self, name: str, file: MethodFile, hashes: FileHashes) -> None:
        """Start the process and load the method. Fill `hashes`, or check the files against them."""
        self._name = name
        self._last_use = time.monotonic()
        self._answers: dict[int, Future[Any]] = {}
        self._prepared: set[int] = set()
        self._released: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._numbers = itertools.count()
        self._writing = threading.Lock()
        with ExitStack() as group:
            self._child = subprocess.Popen(
                # -B leaves no bytecode in the user's folders.
                [sys.executable, "-B", "-c", _CHILD_PROGRAM, *map(str, sys.path)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                # A method that is busy in C holds the GIL, and cannot notice that we have ended.
                process_group=group.enter_context(process_group()),
            )
            self._group = group.pop_all()
        threading.Thread(target=self._read_answers, daemon=True).start()
        threading.Thread(target=self._close_when_idle, args=(file.lock,), daemon=True).start()
        try:
            self.traits, loaded = self.call(
                "load", name, file.place, file.attribute, file.folder, hashes
            )
        except BaseException as error:
            self.close()
            if isinstance(error, MethodError):
                raise InputError(f"The method cannot be loaded. {error}") from error
            raise
        hashes.update(loaded)

    def keep_alive(self) -> bool:
        """Note that it is about to be used, and tell whether it still runs."""
        self._last_use = time.monotonic()
        return self._child.poll() is None

    def prepare(self, key: _KeyFrameHandle) -> None:
        """Have the child prepare a key frame, unless it has, and keep it while `key` lives."""
        if key.number not in self._prepared:
            self.call("prepare", key.number, key.picture)
            self._prepared.add(key.number)
            weakref.finalize(key, self._released.put, key.number)

    def call(self, action: str, *arguments: Any) -> Any:
        """Have the child run a method of `MethodServer`. Return its result, or raise its error."""
        number = next(self._numbers)
        answer = Future[Any]()
        self._answers[number] = answer
        try:
            with self._writing, suppress(OSError, ValueError):  # A dead child shows below.
                released = [self._released.get() for _ in range(self._released.qsize())]
                self._prepared.difference_update(released)
                method_server.send(self._child.stdin, (number, action, arguments, released))
            while not wait([answer], _POLL_SECONDS).done:
                raise_if_cancelled()
                if self._child.poll() is not None and not wait([answer], _POLL_SECONDS).done:
                    raise MethodError(
                        f"The process of the method {self._name} {self._describe_exit()}."
                    )
            return answer.result()
        finally:
            self._last_use = time.monotonic()
            del self._answers[number]

    def close(self) -> None:
        """Let the child end in order, or kill it if that takes long. Then kill its children."""
        assert self._child.stdin
        if self._writing.acquire(blocking=False):  # Otherwise a thread is stuck in a full pipe.
            with suppress(OSError, subprocess.TimeoutExpired):
                self._child.stdin.close()
                self._child.wait(method_server.EXIT_SECONDS)
            self._writing.release()
        self._child.kill()
        self._child.wait()
        self._group.close()

    def _describe_exit(self) -> str:
        code = self._child.returncode
        return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"

    def _read_answers(self) -> None:
        assert self._child.stdout
        with self._child.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                number, result = pickle.load(pipe)
                answer = self._answers.get(number)
                if answer:
                    if isinstance(result, McfrucError):
                        answer.set_exception(result)
                    else:
                        answer.set_result(result)

    def _close_when_idle(self, starting: "threading.RLock") -> None:
        while self._child.poll() is None:
            time.sleep(10 * _POLL_SECONDS)
            if not self._answers and time.monotonic() - self._last_use > _IDLE_SECONDS:
                with starting:
                    if time.monotonic() - self._last_use > _IDLE_SECONDS:
                        self.close()
