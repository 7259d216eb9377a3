"""The placeholders in a program's command, such as `{qp}`: their names and their values."""

import re
from collections.abc import Mapping

from mcfruc.codec.protocol import RECONSTRUCTION, Encoding, Pass
from mcfruc.common.errors import InputError, suggest

PLACEHOLDER = re.compile(r"\{(\w+)\}")

RAW_INPUT = "input.yuv"
Y4M_INPUT = "input.y4m"

FILE_PLACEHOLDERS = ("input", "y4m", "output", "reconstruction")
"""These stand for files in the folder in which the program runs."""
RATE_PLACEHOLDERS = {"qp": ("qp",), "crf": ("crf",), "kbps": ("kbps", "bps")}
"""The placeholders through which a program can take each unit of rate."""
_ANY_RATE = tuple(name for names in RATE_PLACEHOLDERS.values() for name in names)
_SIZE_PLACEHOLDERS = ("width", "height", "frames", "depth")
_FPS_PLACEHOLDERS = ("fps", "fps_num", "fps_den", "fps_rounded")
_KNOWN = FILE_PLACEHOLDERS + _SIZE_PLACEHOLDERS + _FPS_PLACEHOLDERS + _ANY_RATE


def placeholders_in(*words: str) -> set[str]:
    """Return the names of the placeholders that the words hold, without their braces."""
    return {name for word in words for name in PLACEHOLDER.findall(word)}


def check_placeholders(used: set[str], where: str) -> None:
    """Raise InputError unless a command has one input, an output and one unit of rate."""
    unknown = used.difference(_KNOWN)
    if unknown:
        name = min(unknown)
        raise InputError(f"{where}: {_in_braces(name)} is unknown. {suggest(name, _KNOWN)}")
    for alternatives in (("input", "y4m"), ("output",), _ANY_RATE):
        if used.isdisjoint(alternatives):
            spelt = " or ".join(_in_braces(name) for name in sorted(alternatives))
            raise InputError(f"{where}: the command needs {spelt}.")
    if "input" in used and "y4m" in used:
        raise InputError(f"{where}: the command has both {{input}} and {{y4m}}. Keep one.")
    units = [unit for unit, names in RATE_PLACEHOLDERS.items() if used.intersection(names)]
    if len(units) > 1:
        raise InputError(f"{where}: the command has two units of rate. Define a program for each.")


def _in_braces(name: str) -> str:
    return "{" + name + "}"


def placeholder_values(
    encoding: Encoding, rate: Pass, coded_size: tuple[int, int], stream_name: str
) -> dict[str, object]:
    """Return what each placeholder stands for in one encode. Only the rate's own unit is there."""
    width, height = coded_size
    values: dict[str, object] = {
        "input": RAW_INPUT,
        "y4m": Y4M_INPUT,
        "output": stream_name,
        "reconstruction": RECONSTRUCTION,
        "width": width,
        "height": height,
        "frames": encoding.frames,
        "depth": encoding.depth,
        "fps": f"{float(encoding.fps):g}",
        "fps_num": encoding.fps.numerator,
        "fps_den": encoding.fps.denominator,
        "fps_rounded": max(1, round(encoding.fps)),
    }
    if rate.qp is not None:
        values["qp"] = rate.qp
    if rate.crf is not None:
        values["crf"] = f"{rate.crf:g}"
    if rate.kbps is not None:
        values["kbps"] = rate.kbps
        values["bps"] = 1000 * rate.kbps
    return values


def fill(text: str, values: Mapping[str, object]) -> str:
    """Replace each placeholder in a text with its value."""
    return PLACEHOLDER.sub(lambda match: str(values[match[1]]), text)
