"""Plain Python work on several cores: in this process, and in helper processes beside it.

`multiprocessing` would run the caller's script again in each worker, and its workers outlive a
`kill -9`. A helper imports only this package, and ends when its pipe closes.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from importlib import import_module
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from mcfruc.common.process import importing, rarely_collecting

Value = TypeVar("Value")
_Job = tuple[Callable[[], Any], Future[Any]]

MOST_HELPERS = 15
"""Each takes a second to start, and 150 MB."""
_POLL_SECONDS = 0.01


class Crew:
    """The thread that made it works too, while it waits for a result. Any thread may submit."""

    def __init__(self, cores: int, imports: tuple[str, ...] = ()) -> None:
        """A helper takes no job until it has loaded `imports`, so nobody waits for its start."""
        self.size, self._imports = min(cores - 1, MOST_HELPERS), imports
        self._owner, self._lock = threading.current_thread(), threading.Lock()
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._handed_back: SimpleQueue[_Job | None] = SimpleQueue()
        self._helpers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._is_closed = False

    def __enter__(self) -> "Crew":
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._is_closed = True
        for process, _ in self._helpers:
            process.kill()
            self._jobs.put(None)
        for _, thread in self._helpers:
            thread.join()

    def start(self, helpers: int) -> None:
        """Have this many helpers, as far as the cores and the system allow."""
        with self._lock, suppress(OSError):
            while len(self._helpers) < min(helpers, self.size) and not self._is_closed:
                process = _start_helper(self._imports)
                thread = threading.Thread(target=self._supply, args=(process,), daemon=True)
                thread.start()
                self._helpers.append((process, thread))

    def submit(self, work: Callable[[], Value]) -> Future[Value]:
        future: Future[Value] = Future()
        self._jobs.put((work, future))
        self.start(self._jobs.qsize())
        return future

    def result(self, future: Future[Value]) -> Value:
        """Raises CancelledError in another thread, once the pool is closed."""
        while not future.done():
            if job := threading.current_thread() is self._owner and self._next_job():
                job[1].set_result(job[0]())
            elif self._is_closed:
                future.cancel()
            else:
                wait([future], _POLL_SECONDS)
        return future.result()

    def map(self, calls: list[Callable[[], Value]]) -> Iterator[Value]:
        return map(self.result, list(map(self.submit, calls)))

    def _next_job(self) -> _Job | None:
        for jobs in (self._handed_back, self._jobs):
            with suppress(Empty):
                return jobs.get_nowait()
        return None

    def _supply(self, process: "subprocess.Popen[bytes]") -> None:
        """A job that fails there, for any reason, is done again here, where its error shows."""
        job = None
        with suppress(Exception), process:
            assert process.stdin and process.stdout
            pickle.load(process.stdout)
            while job := self._jobs.get():
                process.stdin.write(pickle.dumps(job[0]))
                process.stdin.flush()
                job[1].set_result(pickle.load(process.stdout))
        if job:
            self._handed_back.put(job)


def _start_helper(imports: tuple[str, ...]) -> "subprocess.Popen[bytes]":
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *imports],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | settings,
    )


def _serve(imports: list[str]) -> None:
    answers, answer = os.fdopen(os.dup(1), "wb"), None
    os.dup2(2, 1)  # So that nothing a library prints is taken for an answer.
    with importing():
        for name in imports:
            import_module(name)
    with rarely_collecting():
        while True:
            answers.write(pickle.dumps(answer))
            answers.flush()
            answer = pickle.load(sys.stdin.buffer)()


if __name__ == "__main__":
    try:
        _serve(sys.argv[1:])
    finally:
        os._exit(0)  # Its pipe has closed, or a job has failed. Cleaning up would only take time.
