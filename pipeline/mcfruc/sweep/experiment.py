"""An experiment: the defaults, an experiment file and the flags, in rising order of priority."""

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from mcfruc.codec.choice import parse_encoders
from mcfruc.codec.protocol import Encoder
from mcfruc.common.errors import InputError
from mcfruc.common.files import check_keys, read_toml
from mcfruc.common.options import Parser
from mcfruc.common.spelling import option_name
from mcfruc.fit.options import FitOptions
from mcfruc.fruc.methods import Method, parse_methods
from mcfruc.results.schema import RATES
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.in_memory import Frames

_PER_SEQUENCE = SequenceSettings.options()
_PARSERS = {name: option.parse for name, option in (_PER_SEQUENCE | RunOptions.options()).items()}
_ALIASES = {option.alias: name for name, option in _PER_SEQUENCE.items() if option.alias}


def parse_settings(
    given: Mapping[str, Any],
    where: str = "",
    folder: Path = Path(),
    defined: Iterable[Encoder] = (),
) -> dict[str, Any]:
    """Check the settings that are given. `where` names their file in `folder`; flags have none.

    `defined` are the encoders of the experiment file, which may be chosen by their names.
    """
    parsers: dict[str, Parser] = {
        **_PARSERS,
        "methods": partial(parse_methods, folder=folder),
        "encoders": partial(parse_encoders, folder=folder, defined=defined),
    }
    for alias, name in _ALIASES.items():
        if None not in (given.get(alias), given.get(name)):
            raise InputError(f"{where or 'settings'}: '{name}' is given twice. Remove '{alias}'.")
    given = {_ALIASES.get(key, key): value for key, value in given.items()}
    parsed = {
        key: parsers[key](value, f"{where}: {key}" if where else option_name(key))
        for key, value in check_keys(given, parsers, where or "settings").items()
        if value is not None
    }
    rates = [key for key in RATES if key in parsed]
    if len(rates) > 1:
        first, second = rates[:2]
        if where:
            raise InputError(f"{where}: give {first} or {second}, not both.")
        raise InputError(f"Give {option_name(first)} or {option_name(second)}, not both.")
    return dict.fromkeys(RATES if rates else (), ()) | parsed


@dataclass(frozen=True)
class Experiment(RunOptions):
    """A whole run: its options, and the settings of each sequence."""

    from_file: Mapping[str, Any] = field(default_factory=dict)
    overrides: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    from_flags: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Frames] = field(default_factory=dict)
    """Frames in memory, by the sequence's name. If there are any, they replace `paths`."""

    @classmethod
    def load(cls, config: Path | None, flags: Mapping[str, Any]) -> "Experiment":
        from_file, overrides = _read_experiment_file(config) if config else ({}, {})
        from_flags = parse_settings(flags, defined=from_file.get("encoders", ()))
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
    def fit_options(self) -> dict[str, float]:
        """The parameters that the fits hold at a given value, such as that of `--memory`."""
        return FitOptions.parse(vars(self)).record()

    def close(self) -> None:
        """End the processes of the users' methods that it names."""
        for settings in (self.from_file, *self.overrides.values(), self.from_flags):
            for method in settings.get("methods", ()):
                method.close()

    def settings(self, *names: str) -> SequenceSettings:
        """Return the settings of the sequence that goes by any of these names."""
        override = next((self.overrides[name] for name in names if name in self.overrides), {})
        merged = {**self.from_file, **override, **self.from_flags}
        return SequenceSettings(**{key: merged[key] for key in _PER_SEQUENCE if key in merged})


def results_folder(path: Path) -> Path:
    """Return the folder itself or, given an experiment file, the folder that it writes to."""
    if path.is_file() and path.suffix == ".toml":
        with closing(Experiment.load(path, {})) as experiment:
            return experiment.out
    return path


def _read_experiment_file(path: Path) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
    table = check_keys(read_toml(path), (*_PARSERS, *_ALIASES, "sequences"), str(path))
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
    for name in settings.keys() & {"out", "link"}:
        settings[name] = _beside(path, settings[name])
    overrides = {}
    for name, section in sections.items():
        where = f"{path}: [sequences.{name}]"
        section = check_keys(section, (*_PER_SEQUENCE, *_ALIASES), where)
        overrides[name] = parse_settings(section, where, path.parent, settings.get("encoders", ()))
    return settings, overrides


def _beside(config: Path, path: Path) -> Path:
    return Path(os.path.normpath(config.parent / path.expanduser()))
