"""Users' interpolators behind the protocol: checking their results, and holding Python objects."""

import inspect
import os
import pickle
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import cloudpickle
import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture, Plane, depth_of, peak_of
from mcfruc.common.errors import InputError, MethodError
from mcfruc.fruc.fingerprint import fingerprint
from mcfruc.fruc.protocol import Traits

Result = TypeVar("Result")

# One thread, not a lock: GPU contexts and some libraries belong to the thread that made them.
_ONE_THREAD = ThreadPoolExecutor(1, thread_name_prefix="mcfruc-method")
_PICKLING = threading.Lock()


def _renew_thread() -> None:
    """Replace the executor in a forked process, which would wait for a thread that it lacks."""
    global _ONE_THREAD
    _ONE_THREAD = ThreadPoolExecutor(1, thread_name_prefix="mcfruc-method")


if hasattr(os, "register_at_fork"):  # Windows has no fork.
    os.register_at_fork(after_in_child=_renew_thread)


def user_traceback(error: BaseException) -> str:
    """Format a traceback without this package's frames, which would only be in the way."""
    summary = traceback.TracebackException.from_exception(error)
    package_folder = Path(__file__).parent
    summary.stack[:] = [
        frame for frame in summary.stack if Path(frame.filename).parent != package_folder
    ]
    return "".join(summary.format()).rstrip()


@dataclass(frozen=True)
class PlaneByPlane:
    """The interpolator that applies a plain `function(first, second, t)` to each plane."""

    function: Callable[[Plane, Plane, float], Plane]

    def prepare(self, picture: Picture) -> Picture:
        return picture

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> list[Picture]:
        pairs = list(zip(first, second, strict=True))
        return [
            tuple(_copy(self.function(a.copy(), b.copy(), at / factor)) for a, b in pairs)
            for at in positions
        ]


def _copy(answer: Any) -> Any:
    """Copy arrays, since a method may write to its input, or hand out one buffer repeatedly."""
    if isinstance(answer, tuple | list):
        return tuple(map(_copy, answer))
    return np.array(answer, order="C") if isinstance(answer, np.ndarray) else answer


@dataclass(frozen=True)
class UserKeyFrame:
    """A key frame, with what a user's method has prepared from it."""

    picture: Picture
    """The method's results are checked against its shapes and its depth."""
    prepared: Any


class UserMethod:
    """A user's function or object as an Interpolator. Its errors become MethodError."""

    def __init__(self, name: str, method: Any, has_own_process: bool = False) -> None:
        """Check the method and its traits.

        Unless it is thread-safe, it is called from one thread: the caller's if it has a process of
        its own, and otherwise a shared one.
        """
        has_protocol = hasattr(method, "prepare") and hasattr(method, "between")
        if not has_protocol and not callable(method):
            raise InputError(
                f"The method {name} must be a function of (first, second, t), or have `prepare` "
                "and `between`."
            )
        self.traits = Traits.of(method)
        values.number(self.traits.search_step, f"The search_step of {name}", zero=True)
        values.switch(self.traits.thread_safe, f"The thread_safe of {name}")
        values.whole_number(self.traits.deepest, f"The deepest of {name}", 8)
        self._name = name
        self._runs_in_place = has_own_process or self.traits.thread_safe
        self._method: Any = method if has_protocol else PlaneByPlane(method)

    def prepare(self, picture: Picture) -> UserKeyFrame:
        return UserKeyFrame(picture, self._call(lambda: self._method.prepare(_copy(picture))))

    def between(
        self,
        first: UserKeyFrame,
        second: UserKeyFrame,
        factor: int,
        positions: Sequence[int],
        outside: tuple[UserKeyFrame | None, UserKeyFrame | None] = (None, None),
    ) -> list[Picture]:
        keywords = {}
        if self.traits.sees_outside:
            keywords["outside"] = tuple(key.prepared if key else None for key in outside)
        arguments = first.prepared, second.prepared, factor, list(positions)
        pictures = self._call(
            lambda: [_copy(picture) for picture in self._method.between(*arguments, **keywords)]
        )
        if len(pictures) != len(positions):
            raise self._result_error(f"{len(pictures)} pictures for {len(positions)} positions")
        return [self._as_picture(picture, first.picture, second.picture) for picture in pictures]

    def _call(self, work: Callable[[], Result]) -> Result:
        def run_guarded() -> Result:
            try:
                return work()
            except (Exception, SystemExit) as error:
                problem = f"The method {self._name} failed:\n{user_traceback(error)}"
                raise MethodError(problem) from error

        return run_guarded() if self._runs_in_place else _ONE_THREAD.submit(run_guarded).result()

    def _result_error(self, what: str) -> MethodError:
        return MethodError(f"The method {self._name} returned {what}.")

    def _as_picture(self, answer: Any, first: Picture, second: Picture) -> Picture:
        """Return an answer as a picture like the key frames, or raise MethodError."""
        if not isinstance(answer, tuple) or len(answer) != len(first):
            raise self._result_error(
                f"a picture that is no tuple of {len(first)} plane(s), as its input is"
            )
        return tuple(map(self._as_plane, answer, first, second))

    def _as_plane(self, answer: Any, first: Plane, second: Plane) -> Plane:
        peak = peak_of(first)
        expected = f"an array of shape {first.shape}, of {first.dtype} or floats"
        if not isinstance(answer, np.ndarray):
            raise self._result_error(f"a {type(answer).__name__}, not {expected}")
        is_float = answer.dtype.kind == "f"
        holds_peak = answer.dtype.kind in "iu" and np.iinfo(answer.dtype).max >= peak
        if answer.shape != first.shape or not (is_float or holds_peak):
            raise self._result_error(
                f"shape {answer.shape} and type {answer.dtype}, not {expected}"
            )
        low, high = answer.min(), answer.max()
        if not is_float:
            if low < 0 or high > peak:
                raise self._result_error(
                    f"the value {low if low < 0 else high}, but {depth_of(first)} bits start at 0 "
                    f"and end at {peak}"
                )
            return answer.astype(first.dtype, copy=False)
        if not np.isfinite([low, high]).all():
            raise self._result_error("NaN or infinity among its floats")
        if _is_on_unit_scale(answer, first, second):
            raise self._result_error(
                f"floats from {low:.3g} to {high:.3g}, which look like a scale of 0 to 1. Return "
                f"code values, from 0 to {peak}"
            )
        return np.asarray(np.clip(np.rint(answer), 0, peak), first.dtype)


def _is_on_unit_scale(floats: np.ndarray, first: Plane, second: Plane) -> bool:
    """Tell whether floats stay near 0 to 1 although both key frames are far brighter.

    Small values alone prove nothing, since the video may be black. A network may overshoot 1.
    """
    return bool(
        floats.max() <= 2
        and min(first.max(), second.max()) > 4
        and 8 * floats.mean(dtype=np.float64) < min(first.mean(), second.mean())
    )


class InMemoryMethod:
    """A function or object that was passed in Python."""

    def __init__(self, target: Any) -> None:
        self._target = target

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InMemoryMethod) and other._target is self._target

    def __hash__(self) -> int:
        return id(self._target)

    @property
    def _definition(self) -> Any:
        return getattr(self._target, "func", self._target)  # `func` of a functools.partial.

    @property
    def name(self) -> str:
        return str(getattr(self._definition, "__name__", type(self._definition).__name__))

    @property
    def import_name(self) -> str:
        """The name of its class, as MODULE:NAME."""
        kind = self._target if inspect.isclass(self._target) else type(self._target)
        return f"{kind.__module__}:{kind.__qualname__}"

    @cached_property
    def _pickled(self) -> bytes:
        """A pickle of its code and all that it uses in its module. Empty if pickling fails."""
        module = sys.modules.get(getattr(self._definition, "__module__", ""))
        file = getattr(module, "__file__", None)
        installed = tuple(map(sysconfig.get_path, ("stdlib", "purelib", "platlib")))
        is_users = file and not file.startswith(installed)
        with _PICKLING:
            try:
                if is_users:
                    cloudpickle.register_pickle_by_value(module)
                return bytes(cloudpickle.dumps(self._target))
            except Exception:
                return b""
            finally:
                if is_users:
                    cloudpickle.unregister_pickle_by_value(module)

    @cached_property
    def fingerprint(self) -> str:
        return fingerprint(self._target)

    def __getstate__(self) -> dict[str, Any]:
        if not self._pickled:
            raise InputError(f"{self.name} cannot be sent to a cluster. Name it as FILE.py:NAME.")
        return {"_pickled": self._pickled, "fingerprint": self.fingerprint}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _target=pickle.loads(state["_pickled"]))

    @cached_property
    def _instance(self) -> Any:
        return self._target() if inspect.isclass(self._target) else self._target

    def load(self, name: str) -> UserMethod:
        return UserMethod(name, self._instance)

    def traits(self, name: str) -> Traits:
        return self.load(name).traits

    def close(self) -> None:
        """Do nothing, since the caller owns the object."""
