"""An experiment's settings, from defaults, an experiment file and flags, in rising order."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

from mcfruc.codec.encoders import ENCODERS
from mcfruc.codec.encoding import HIGHEST_KBPS
from mcfruc.common import values
from mcfruc.common.errors import InputError
from mcfruc.common.files import checked_keys, read_toml
from mcfruc.fruc.methods import Method, parse_methods
from mcfruc.measure.estimators import ESTIMATORS
from mcfruc.measure.metrics import METRICS
from mcfruc.results.schema import DEFAULT_ENCODER
from mcfruc.sweep.executors import MOST_JOBS
from mcfruc.video import options
from mcfruc.video.in_memory import Frames

EXPERIMENTS = ("coding", "fruc")
STRUCTURES = ("drop", "gop")
_RATES = ("bpp", "kbps", "qp")
_HIGHEST_QP = max(encoder.highest_qp for encoder in ENCODERS.values())


@dataclass(frozen=True)
class Settings(options.VideoOptions):
    """What can differ between the sequences of one run."""

    distances: tuple[int, ...] = (1, 2, 3, 4, 6)
    factors: tuple[int, ...] = (2, 4, 6)
    bpp: tuple[float, ...] = (0.02, 0.05, 0.1, 0.2, 0.5)
    kbps: tuple[float, ...] = ()
    qp: tuple[int, ...] = ()
    encoders: tuple[str, ...] = (DEFAULT_ENCODER,)
    structures: tuple[str, ...] = STRUCTURES
    estimators: tuple[str, ...] = ("x264", "halfpel")
    methods: tuple[Method, ...] = (Method("halfpel"),)
    metrics: tuple[str, ...] = ()
    only: tuple[str, ...] = EXPERIMENTS
    phases: int | str = 1
    """A count, `all` or `auto`."""
    border: int = 0
    keep_cuts: bool = False

    @property
    def ffmpeg_parts(self) -> list[str]:
        """The encoders and filters that these need."""
        encoders = self.encoders if self.bpp or self.kbps or self.qp else ()
        metrics = self.metrics if "fruc" in self.only else ()
        return [ENCODERS[name].library for name in encoders] + [METRICS[m].filter for m in metrics]

    def record(self) -> dict[str, Any]:
        """As an experiment file would spell them."""
        record = vars(self) | {
            "bpp": None if self.kbps or self.qp else self.bpp or "none",
            "qp": self.qp or None,
            "methods": list(map(str, self.methods)),
            "metrics": self.metrics or None,
            "kbps": self.kbps or None,
            "pix_fmt": self.pix_fmt and self.pix_fmt.name,
            "fps": self.fps and str(self.fps),
            "crop": self.crop and "{}x{}".format(*self.crop),
            "size": self.size and "{}x{}".format(*self.size),
        }
        return {key: value for key, value in record.items() if value is not None}


Parser = Callable[[Any, str], Any]


def _ascending(parse: Parser) -> Parser:
    return lambda value, name: tuple(sorted(values.several(value, name, parse)))


def _among(valid: tuple[str, ...]) -> Parser:
    """In a fixed order, so that the order of typing does not change the tables."""

    def parse(value: Any, name: str) -> tuple[str, ...]:
        chosen = values.several(value, name, partial(values.choice, valid=valid))
        return tuple(word for word in valid if word in chosen)

    return parse


def _or_none(parse: Parser) -> Parser:
    return lambda value, name: () if str(value) in ("none", "[]", "()") else parse(value, name)


def _phases(value: Any, name: str) -> int | str:
    if (word := str(value).strip()) in ("all", "auto"):
        return word
    if not re.fullmatch(r"0*[1-9][0-9]{0,8}", word):
        raise InputError(f"{name} must be all, auto or a whole number from 1, not '{value}'.")
    return int(word)


def _text(value: Any, name: str) -> str:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be text, not '{value}'.")
    return str(value)


def _paths(value: Any, name: str) -> tuple[Path, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    return tuple(Path(_text(item, name)) for item in items)


_PARSERS: dict[str, Parser] = {
    "distances": _ascending(partial(values.whole_number, least=1)),
    "factors": _ascending(partial(values.whole_number, least=2)),
    **options.PARSERS,
    "bpp": _or_none(_ascending(partial(values.number, most=16))),
    "kbps": _or_none(_ascending(partial(values.number, most=HIGHEST_KBPS))),
    "qp": _or_none(_ascending(partial(values.whole_number, least=0, most=_HIGHEST_QP))),
    "encoders": _among(tuple(ENCODERS)),
    "metrics": _or_none(_among(tuple(METRICS))),
    "structures": _among(STRUCTURES),
    "estimators": _among(tuple(ESTIMATORS)),
    "methods": parse_methods,
    "only": _among(EXPERIMENTS),
    "phases": _phases,
    "border": partial(values.whole_number, least=0),
    "keep_cuts": values.switch,
    "paths": _paths,
    "out": lambda value, name: Path(_text(value, name)),
    "skip_missing": values.switch,
    "keep_streams": values.switch,
    "pictures": values.switch,
    "paper_kbps": _or_none(_ascending(partial(values.number, most=HIGHEST_KBPS))),
    "jobs": partial(values.whole_number, least=1, most=MOST_JOBS),
    "scheduler": _text,
    "memory": partial(values.whole_number, least=1),
    "displacement_variance": partial(values.number, zero=True),
}
_PER_SEQUENCE = tuple(item.name for item in fields(Settings))


def parse_settings(
    given: Mapping[str, Any], where: str = "", folder: Path = Path()
) -> dict[str, Any]:
    """Check the settings that are given. `where` names their file in `folder`; flags have none."""
    parsers = _PARSERS | {"methods": partial(parse_methods, folder=folder)}
    parsed = {
        key: parsers[key](value, f"{where}: {key}" if where else f"--{key.replace('_', '-')}")
        for key, value in checked_keys(given, parsers, where or "settings").items()
        if value is not None
    }
    rates = [key for key in _RATES if key in parsed]
    if len(rates) > 1:
        one, other = rates[:2]
        start = f"{where}: give {one} or {other}" if where else f"Give --{one} or --{other}"
        raise InputError(f"{start}, not both.")
    return dict.fromkeys(_RATES if rates else (), ()) | parsed


@dataclass(frozen=True)
class Experiment:
    """A whole run."""

    paths: tuple[Path, ...] = ()
    out: Path = Path("results/run")
    skip_missing: bool = False
    keep_streams: bool = False
    pictures: bool = False
    paper_kbps: tuple[float, ...] = ()
    jobs: int | None = None
    scheduler: str | None = None
    memory: int | None = None
    displacement_variance: float | None = None
    from_file: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    from_flags: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Frames] = field(default_factory=dict)
    """By name. If there are any, they stand in place of `paths`."""

    @classmethod
    def load(cls, config: Path | None, flags: Mapping[str, Any]) -> "Experiment":
        from_flags = parse_settings(flags)
        from_file, overrides = _read_experiment_file(config) if config else ({}, {})
        # A method that several sections name gets one process.
        methods: dict[Method, Method] = {}
        for settings in (from_file, *overrides.values(), from_flags):
            if "methods" in settings:
                settings["methods"] = tuple(methods.setdefault(m, m) for m in settings["methods"])
        # Named after the file, so that a copied experiment leaves the original's results alone.
        out = {"out": Path("results") / config.stem} if config else {}
        merged: dict[str, Any] = out | from_file | from_flags
        return cls(
            **{key: value for key, value in merged.items() if key not in _PER_SEQUENCE},
            from_file=from_file,
            overrides=overrides,
            from_flags=from_flags,
        )

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that the fits hold at a given value."""
        given = {"memory": self.memory, "displacement_variance": self.displacement_variance}
        return {key: value for key, value in given.items() if value is not None}

    def close(self) -> None:
        """End the processes of the users' methods that it names."""
        for settings in (self.from_file, *self.overrides.values(), self.from_flags):
            for method in settings.get("methods", ()):
                method.close()

    def settings(self, *names: str) -> Settings:
        """For the sequence that goes by any of these names."""
        override = next((self.overrides[name] for name in names if name in self.overrides), {})
        merged = {**self.from_file, **override, **self.from_flags}
        return Settings(**{key: merged[key] for key in _PER_SEQUENCE if key in merged})


def _read_experiment_file(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    table = checked_keys(read_toml(path), (*_PARSERS, "sequences"), str(path))
    sections = table.pop("sequences", {})
    if not isinstance(sections, dict) or not all(isinstance(s, dict) for s in sections.values()):
        raise InputError(
            f"{path}: sequences must be tables of overrides, such as [sequences.foreman]. "
            "Files are listed under paths."
        )
    settings = parse_settings(table, str(path), path.parent)
    # Relative to the file, so that it means the same from any working directory.
    if "paths" in settings:
        settings["paths"] = tuple(_beside(path, item) for item in settings["paths"])
    if "out" in settings:
        settings["out"] = _beside(path, settings["out"])
    overrides = {}
    for name, section in sections.items():
        where = f"{path}: [sequences.{name}]"
        overrides[name] = parse_settings(
            checked_keys(section, _PER_SEQUENCE, where), where, path.parent
        )
    return settings, overrides


def _beside(config: Path, path: Path) -> Path:
    return Path(os.path.normpath(config.parent / path.expanduser()))
