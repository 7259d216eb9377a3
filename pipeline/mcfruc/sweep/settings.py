"""The options of a run. Each is defined once, here or in a class that these build on."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.options import CacheKey, Parser, option
from mcfruc.fit.options import FitOptions
from mcfruc.fruc.names import METHOD_HELP
from mcfruc.results.schema import DEFAULT_ENCODER, EXPERIMENTS, RATES
from mcfruc.video.options import SceneOptions

if TYPE_CHECKING:
    from mcfruc.codec.protocol import Encoder
    from mcfruc.fruc.methods import Method
    from mcfruc.measure.estimators import NamedEstimator

_HIGHEST_QP = 63
"""The end of the longest scale of the built-in encoders."""


def _ascending(parse: Parser) -> Parser:
    return lambda value, name: tuple(sorted(values.several(value, name, parse)))


def _among(value: Any, name: str, valid: Iterable[str]) -> tuple[str, ...]:
    """Parse names into a fixed order, so that the order of typing does not change the tables."""
    chosen = values.several(value, name, partial(values.choice, valid=valid))
    return tuple(word for word in valid if word in chosen)


def _or_none(parse: Parser) -> Parser:
    def parse_or_none(value: Any, name: str) -> Any:
        return () if str(value).strip().lower() in ("none", "[]", "()") else parse(value, name)

    return parse_or_none


def _distances(least: int) -> Parser:
    return _ascending(partial(values.whole_number, least=least, most=values.LONGEST_DISTANCE))


def _kbps(value: Any, name: str) -> float:
    from mcfruc.codec.protocol import HIGHEST_KBPS

    return values.number(value, name, most=HIGHEST_KBPS)


def _encoders(value: Any, name: str) -> "tuple[Encoder, ...]":
    from mcfruc.codec.choice import parse_encoders

    return parse_encoders(value, name)


def _record_encoders(encoders: "tuple[Encoder, ...]") -> Any:
    from mcfruc.codec.choice import record_encoders

    return record_encoders(encoders)


def _estimators(value: Any, name: str) -> "tuple[NamedEstimator, ...]":
    from mcfruc.measure.estimators import parse_estimators

    return parse_estimators(value, name)


def _spell_each(items: Iterable[object]) -> list[str]:
    return list(map(str, items))


def _metrics(value: Any, name: str) -> tuple[str, ...]:
    from mcfruc.measure.metrics import METRICS

    return _among(value, name, METRICS)


def _methods(value: Any, name: str) -> "tuple[Method, ...]":
    from mcfruc.fruc.methods import parse_methods

    return parse_methods(value, name)


def _phases(value: Any, name: str) -> int | str:
    word = str(value).strip().lower()
    if word in ("all", "auto"):
        return word
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", word) or int(word) > values.LONGEST_DISTANCE:
        raise InputError(
            f"{name} must be all, auto or a whole number from 1 to {values.LONGEST_DISTANCE}, "
            f"not '{value}'."
        )
    return int(word)


def _text(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be text, not '{value}'.")
    return str(value)


def _path(value: Any, name: str) -> Path:
    return Path(_text(value, name))


def _paths(value: Any, name: str) -> tuple[Path, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(_path(item, name) for item in items)


def _list_option(parse: Parser, help: str, default: str | None = None, **more: Any) -> Any:
    """Define an option that lists which rows to measure. Each row's keys hold its own value."""
    return option(parse, "LIST", help, default=default, unset=(), key=CacheKey.IMPLIED, **more)


@dataclass(frozen=True)
class SequenceSettings(SceneOptions):
    """The options that can differ between the sequences of one run."""

    distances: tuple[int, ...] = _list_option(
        _distances(1), "Coding distances in frames.", "1,2,3,4,6"
    )
    factors: tuple[int, ...] = _list_option(_distances(2), "FRUC factors D.", "2,4,6")
    bpp: tuple[float, ...] = _list_option(
        _or_none(_ascending(partial(values.number, most=16))),
        "Bits per coded pixel, or none.",
        "0.02,0.05,0.1,0.2,0.5",
    )
    kbps: tuple[float, ...] = _list_option(
        _or_none(_ascending(_kbps)), "Rates in kbit/s, in place of bits per pixel."
    )
    qp: tuple[int, ...] = _list_option(
        _or_none(_ascending(partial(values.whole_number, least=0, most=_HIGHEST_QP))),
        "Fixed quantisers, in place of bits per pixel.",
    )
    crf: tuple[float, ...] = _list_option(
        _or_none(_ascending(partial(values.number, zero=True, most=_HIGHEST_QP))),
        "Constant qualities, in place of bits per pixel.",
    )
    encoders: "tuple[Encoder, ...]" = _list_option(
        _encoders,
        "Of x264, x265, vp9, av1, vvc and svtav1, or variants such as slow=x264:preset=veryslow.",
        DEFAULT_ENCODER,
        record=_record_encoders,
    )
    colour: bool = option(
        values.switch, help="Code and interpolate chroma too, as 4:2:0.", unset=False, alias="color"
    )
    structures: tuple[str, ...] = _list_option(
        partial(_among, valid=("drop", "gop")), "How a distance is made: drop or gop.", "drop"
    )
    estimators: "tuple[NamedEstimator, ...]" = _list_option(
        _estimators,
        "Of x264, x264_whole, halfpel and full, or variants such as fine=full:step=0.25.",
        "x264_whole,halfpel",
        record=_spell_each,
    )
    methods: "tuple[Method, ...]" = _list_option(
        _methods, f"Of {METHOD_HELP}.", "halfpel", record=_spell_each
    )
    metrics: tuple[str, ...] = _list_option(_or_none(_metrics), "Also score ssim or vmaf.")
    only: tuple[str, ...] = _list_option(
        partial(_among, valid=EXPERIMENTS), "The experiments to run.", "coding,fruc"
    )
    phases: int | str = option(
        _phases,
        "N|all|auto",
        "Placements of the key frames. Fewer are quicker, but give no verdict on linearity.",
        default="all",
        key=CacheKey.IMPLIED,
    )
    border: int = option(
        partial(values.whole_number, least=0, most=values.LARGEST_SIDE // 2),
        "N",
        "Pixels on each side to code but not score.",
        default="0",
        key=CacheKey.MEASUREMENTS,
    )
    keep_cuts: bool = option(
        values.switch,
        help="Measure pairs of frames across cuts too.",
        unset=False,
        key=CacheKey.MEASUREMENTS,
    )
    shots: bool = option(
        values.switch,
        help="Make each shot between two cuts a sequence of its own.",
        unset=False,
        key=CacheKey.IMPLIED,
    )

    @property
    def longest_distance(self) -> int:
        """The longest distance or factor of the experiments that are run."""
        by_experiment = {"coding": self.distances, "fruc": self.factors}
        return max(max(by_experiment[experiment]) for experiment in self.only)

    @property
    def rate_unit(self) -> str:
        """The one of RATES that has values. It is empty if only the source is measured."""
        return next((unit for unit in RATES if getattr(self, unit)), "")

    def record(self) -> dict[str, Any]:
        """Spell the options as an experiment file would. No rate is `bpp = "none"`."""
        record = super().record() | ({} if self.rate_unit else {"bpp": "none"})
        return {name: record[name] for name in self.options() if name in record}


@dataclass(frozen=True)
class RunOptions(FitOptions):
    """The options of a whole run. None of them changes a row of either experiment."""

    paths: tuple[Path, ...] = option(_paths, unset=())
    skip_missing: bool = option(values.switch, unset=False)
    out: Path = option(_path, "DIR", "Results folder.", default="results/run")
    link: Path | None = option(_path, "DIR", "Another results folder, for the page to link to.")
    keep_streams: bool = option(
        values.switch, help="Keep the bitstreams in DIR/streams/.", unset=False
    )
    pictures: bool = option(
        values.switch, help="Save a typical and the worst frame of each series.", unset=False
    )
    no_report: bool = option(
        values.switch, help="Stop after the tables and fits: no plots, and no page.", unset=False
    )
    paper_kbps: tuple[float, ...] = _list_option(
        _or_none(_ascending(_kbps)), "Run again at these kbit/s, and redraw the paper's figures."
    )
    jobs: int | None = option(
        partial(values.whole_number, least=1, most=values.MOST_JOBS),
        "N",
        "Cores to use. Default: all.",
    )
    scheduler: str | None = option(_text, "ADDRESS", "Run the cells on this Dask scheduler.")
