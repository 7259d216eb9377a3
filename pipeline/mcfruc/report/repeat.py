"""The experiment file that repeats a run, and the command that runs it."""

import json
import posixpath
import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from mcfruc.common.files import relative_path
from mcfruc.common.spelling import flag
from mcfruc.fit.remedies import Settings
from mcfruc.results.manifest import Manifest
from mcfruc.results.schema import DETAILS, RATES


def program() -> list[str]:
    """Return the words that start mcfruc from the current folder, with no environment active."""
    python = Path(sys.executable)
    if shutil.which("mcfruc") and not python.is_relative_to(Path.cwd()):
        return ["mcfruc"]
    return [relative_path(python, Path.cwd()), "-m", "mcfruc"]


def repeat_commands(folder: Path, files: list[str]) -> list[str]:
    """Return the command that runs each of a results folder's experiment files.

    One file renews the folder itself. Several each hold a part of it, and write elsewhere.
    """
    place = relative_path(folder, Path.cwd())
    out = [flag("out"), place] if len(files) == 1 else []
    return [
        shlex.join([*program(), "run", flag("config"), posixpath.join(place, file), *out])
        for file in files
    ]


def experiment_files(
    manifest: Manifest, outputs: Mapping[str, bool], paths: Mapping[str, str]
) -> dict[str, str]:
    """Return the experiment files that repeat a run, by their paths in its folder.

    There are several if the experiments had different settings, or merged folders different units
    of rate. `outputs` are switches such as `pictures`. A file that `paths` lacks goes by its name.
    """
    sequences = manifest["sequences"]
    # An experiment file names a whole video, whose shots all record the same settings.
    videos = {name: facts.get("shot_of", name) for name, facts in sequences.items()}
    files = {
        video: _located(paths, f"sequence {video}", sequences[name]["file"])
        for name, video in videos.items()
    }
    switches = {name: True for name, is_on in outputs.items() if is_on}
    texts = []
    for by_sequence in _runs(manifest):
        settings = {videos[name]: _with_paths(its, paths) for name, its in by_sequence.items()}
        header = {"paths": [files[video] for video in settings]} | switches | manifest["fit"]
        most_units = max(len(_rate_units(options)) for options in settings.values())
        for number in range(max(most_units, 1)):
            runnable = {name: _with_one_unit(its, number) for name, its in settings.items()}
            texts.append(_experiment_text(header, runnable))
    return {
        f"{DETAILS}/repeat{f'_{number}' if number > 1 else ''}.toml": text
        for number, text in enumerate(dict.fromkeys(texts), 1)
    }


def _runs(manifest: Manifest) -> Iterator[dict[str, Settings]]:
    """Yield each sequence's settings: once if the experiments share them, or else for each."""
    by_experiment = manifest["settings"]
    together: dict[str, Settings] = {}
    are_shared = True
    for name in manifest["sequences"]:
        only = [experiment for experiment in by_experiment if name in by_experiment[experiment]]
        for experiment in only:
            settings = by_experiment[experiment][name] | {"only": only}
            if together.setdefault(name, settings) != settings:
                are_shared = False
    if not are_shared:
        for experiment, by_sequence in by_experiment.items():
            yield {name: its | {"only": [experiment]} for name, its in by_sequence.items()}
    elif together:
        yield together


def _located(paths: Mapping[str, str], key: str, otherwise: str) -> str:
    """Return one of the manifest's paths, as seen from the folder of the experiment files."""
    return posixpath.normpath(posixpath.join("..", paths[key])) if key in paths else otherwise


def _with_paths(settings: Settings, paths: Mapping[str, str]) -> Settings:
    methods = []
    for spelling in settings["methods"]:
        file, colon, function = spelling.rpartition(":")
        methods.append(_located(paths, f"method {spelling}", file) + colon + function)
    return {**settings, "methods": methods}


def _experiment_text(header: Settings, settings: Mapping[str, Settings]) -> str:
    common = {
        key: value
        for key, value in next(iter(settings.values())).items()
        if all(options.get(key) == value for options in settings.values())
    }
    lines = _assignments({**header, **common})
    for name, options in settings.items():
        special = {key: value for key, value in options.items() if key not in common}
        if special:
            lines += ["", f"[sequences.{_toml(name)}]", *_assignments(special)]
    return "\n".join(lines) + "\n"


def _assignments(settings: Settings) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in settings.items()]


def _toml(value: object) -> str:
    """Format a value as TOML, of which JSON's strings, numbers and lists are a part."""
    if isinstance(value, dict):
        entries = [f"{_toml(key)} = {_toml(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    return json.dumps(value, ensure_ascii=False)


def _rate_units(options: Settings) -> list[str]:
    return [unit for unit in RATES if isinstance(options.get(unit), list)]


def _with_one_unit(options: Settings, number: int) -> dict[str, object]:
    """Keep one unit of rate, since a run takes no more. Merged folders may have several."""
    units = _rate_units(options)
    if not units:
        return dict(options)
    kept = units[min(number, len(units) - 1)]
    return {key: value for key, value in options.items() if key == kept or key not in RATES}
