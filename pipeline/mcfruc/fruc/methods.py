"""Finds an interpolator by its name."""

from typing import Any

from mcfruc.common.errors import InputError
from mcfruc.fruc.baselines import Blend, Repeat
from mcfruc.fruc.halfpel import HalfPel
from mcfruc.fruc.names import METHODS
from mcfruc.fruc.overlapped import Overlapped
from mcfruc.fruc.protocol import Interpolator

_INTERPOLATORS: dict[str, Interpolator[Any]] = {
    "repeat": Repeat(),
    "blend": Blend(),
    "halfpel": HalfPel(),
    "overlapped": Overlapped(),
}


def interpolator(name: str) -> Interpolator[Any]:
    """The method of this name. It holds no state, so threads may share it."""
    if name not in METHODS:
        raise InputError(f"There is no method {name!r}. Choose from: {', '.join(METHODS)}.")
    return _INTERPOLATORS[name]
