"""A user's method behind the protocol: kept to one thread, and its answers checked."""

import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mcfruc.common import values
from mcfruc.common.arrays import Picture, Plane, peak_of
from mcfruc.common.errors import InputError, MethodError
from mcfruc.fruc.protocol import Traits

Result = TypeVar("Result")

# One thread, not a lock: GPU contexts and some libraries belong to the thread that made them.
_ONE_THREAD = ThreadPoolExecutor(1, thread_name_prefix="mcfruc-method")


def user_traceback(error: BaseException) -> str:
    """Without this package's own frames, which would only be in the way."""
    summary, ours = traceback.TracebackException.from_exception(error), Path(__file__).parent
    summary.stack[:] = [frame for frame in summary.stack if Path(frame.filename).parent != ours]
    return "".join(summary.format()).rstrip()


@dataclass(frozen=True)
class PlaneByPlane:
    """The simple form, `function(first, second, t)`, applied to each plane."""

    function: Callable[[Plane, Plane, float], Plane]

    def prepare(self, picture: Picture) -> Picture:
        return picture

    def between(
        self, first: Picture, second: Picture, factor: int, positions: Sequence[int]
    ) -> list[Picture]:
        pairs = list(zip(first, second, strict=True))
        return [
            tuple(_kept(self.function(a.copy(), b.copy(), at / factor)) for a, b in pairs)
            for at in positions
        ]


def _kept(answer: Any) -> Any:
    """A method may hand out one buffer again and again."""
    if isinstance(answer, tuple | list):
        return tuple(map(_kept, answer))
    return np.array(answer, order="C") if isinstance(answer, np.ndarray) else answer


class Foreign:
    def __init__(self, name: str, method: Any) -> None:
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
        self._method: Any = method if has_protocol else PlaneByPlane(method)

    def prepare(self, picture: Picture) -> tuple[Picture, Any]:
        # A copy, so that a method that writes to its input spoils no other measurement.
        return picture, self._call(lambda: self._method.prepare(_kept(picture)))

    def between(
        self,
        first: tuple[Picture, Any],
        second: tuple[Picture, Any],
        factor: int,
        positions: Sequence[int],
        outside: tuple[Any, Any] = (None, None),
    ) -> list[Picture]:
        further = {}
        if self.traits.sees_outside:
            further["outside"] = tuple(key and key[1] for key in outside)
        given = first[1], second[1], factor, list(positions)
        made = self._call(
            lambda: [_kept(picture) for picture in self._method.between(*given, **further)]
        )
        if len(made) != len(positions):
            raise self._wrong(f"{len(made)} pictures for {len(positions)} positions")
        for picture in made:
            self._check(picture, first[0])
        return made

    def _call(self, work: Callable[[], Result]) -> Result:
        def guarded() -> Result:
            try:
                return work()
            except (Exception, SystemExit) as error:
                problem = f"The method {self._name} failed:\n{user_traceback(error)}"
                raise MethodError(problem) from error

        return guarded() if self.traits.thread_safe else _ONE_THREAD.submit(guarded).result()

    def _wrong(self, what: str) -> MethodError:
        return MethodError(f"The method {self._name} returned {what}.")

    def _check(self, picture: Any, like: Picture) -> None:
        if not isinstance(picture, tuple) or len(picture) != len(like):
            raise self._wrong(
                f"a picture that is no tuple of {len(like)} plane(s), as its input is"
            )
        for plane, wanted in zip(picture, like, strict=True):
            expected = f"an array of shape {wanted.shape} and type {wanted.dtype}"
            if not isinstance(plane, np.ndarray):
                raise self._wrong(f"a {type(plane).__name__}, not {expected}")
            if (plane.shape, plane.dtype) != (wanted.shape, wanted.dtype):
                raise self._wrong(f"shape {plane.shape} and type {plane.dtype}, not {expected}")
            if plane.max() > peak_of(plane):
                raise self._wrong(f"the value {plane.max()}, but 10 bits end at {peak_of(plane)}")
