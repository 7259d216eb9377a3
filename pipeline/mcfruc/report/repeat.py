"""What a reader needs to repeat a run, or to complete it."""

import json
import shlex
from collections.abc import Iterator, Mapping
from itertools import chain
from typing import Any

from mcfruc.common.samples import SAMPLE_CLIPS
from mcfruc.common.spelling import flag
from mcfruc.report.wording import format_list
from mcfruc.results.manifest import Manifest
from mcfruc.results.schema import (
    DEFAULT_ENCODER,
    EXPERIMENTS,
    INTER_ONLY,
    PAPER_SEARCH,
    RATES,
    WHOLE_PICTURE,
)

Settings = Mapping[str, Any]
"""One sequence's options by name, as the manifest's JSON records them."""

REPRODUCE: dict[str, dict[str, list[int] | list[str]]] = {
    "coding": {
        "distances": [1, 2, 3, 4, 6],
        "structures": ["drop", "gop"],
        "estimators": [INTER_ONLY, WHOLE_PICTURE, PAPER_SEARCH],
    },
    "fruc": {"factors": [2, 4, 6], "methods": [PAPER_SEARCH]},
}
"""What `make reproduce` measures in each experiment. A test holds this to its experiment file."""
REPRODUCE_BPP = [0.02, 0.05, 0.1, 0.2, 0.5]
"""The rates at which it measures both."""
_FEWEST_RATES = 3
"""The claims about the rate need this many."""
_LONGEST_VALUE = 90
"""A run with a longer list is an experiment of its own, and its options would not fit a line."""


def _toml(value: object) -> str:
    """Format a value as TOML, of which JSON's strings, numbers and lists are a part."""
    if isinstance(value, dict):
        entries = [f"{_toml(key)} = {_toml(item)}" for key, item in value.items()]
        return "{" + ", ".join(entries) + "}"
    return json.dumps(value, ensure_ascii=False)


def experiment_files(manifest: Manifest, has_pictures: bool) -> list[str]:
    """Return the text of an experiment file that repeats the run.

    There is one for each experiment if the two were run with different settings, and one for each
    unit of rate in merged folders.
    """
    texts = []
    sequences = manifest["sequences"]
    # An experiment file names a whole video, whose shots all record the same settings.
    videos = {name: facts.get("shot_of", name) for name, facts in sequences.items()}
    files = {videos[name]: facts["file"] for name, facts in sequences.items()}
    header = [f"paths = {_toml(list(files.values()))}"]
    if has_pictures:
        header.append("pictures = true")
    others = dict(chain.from_iterable(part.items() for part in manifest["settings"].values()))
    for per_sequence in manifest["settings"].values():
        fallback = next(iter(per_sequence.values()))
        settings = {
            videos[name]: per_sequence.get(name, others.get(name, fallback)) for name in sequences
        }
        most_units = max((len(_rate_units(options)) for options in settings.values()), default=0)
        for number in range(max(most_units, 1)):
            runnable = {name: _with_one_unit(options, number) for name, options in settings.items()}
            common = _common_settings(_with_one_unit(fallback, number), runnable)
            lines = header + _assignments(common | manifest["fit"])
            for name, options in runnable.items():
                special = {key: value for key, value in options.items() if key not in common}
                if special:
                    lines += ["", f"[sequences.{_toml(name)}]", *_assignments(special)]
            texts.append("\n".join(lines))
    return list(dict.fromkeys(texts))


def _assignments(settings: Settings) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in settings.items()]


def _common_settings(candidates: Settings, settings: Mapping[str, Settings]) -> dict[str, object]:
    return {
        key: value
        for key, value in candidates.items()
        if all(options.get(key) == value for options in settings.values())
    }


def _rate_units(options: Settings) -> list[str]:
    return [unit for unit in RATES if isinstance(options.get(unit), list)]


def _with_one_unit(options: Settings, number: int) -> dict[str, object]:
    """Keep one unit of rate, since a run takes no more. Merged folders may have several."""
    units = _rate_units(options)
    if not units:
        return dict(options)
    kept = units[min(number, len(units) - 1)]
    return {key: value for key, value in options.items() if key == kept or key not in RATES}


def sample_files(manifest: Manifest) -> list[str]:
    """List the run's videos that are sample clips, by their file names."""
    hashes = {facts.get("file_sha256") for facts in manifest["sequences"].values()}
    return [name for name, sha256 in SAMPLE_CLIPS.items() if sha256 in hashes]


def what_reproduce_adds(manifest: Manifest, has_pictures: bool) -> str:
    """Say in one line how to get what `make reproduce` has and this run lacks, if anything."""
    if not manifest["settings"] or manifest["synthetic"]:
        return ""
    options: dict[str, str] = {}
    if manifest["settings"].keys() != EXPERIMENTS.keys():
        options[flag("only")] = ",".join(EXPERIMENTS)
    recorded = next(iter(manifest["settings"].values()))
    for experiment in EXPERIMENTS:
        # An experiment that was not run would get the settings of the one that was.
        for settings in manifest["settings"].get(experiment, recorded).values():
            options = dict(_missing_options(experiment, settings)) | options
    if any(len(value) > _LONGEST_VALUE for value in options.values()):
        return "For the paper's two experiments in full, run `make reproduce`."
    words = [word for option in options.items() for word in option]
    if not has_pictures:
        words.append(flag("pictures"))
    steps = []
    if words:
        steps.append(f"run again with `{shlex.join(words)}`")
    if not manifest["links"]:
        steps.append("run `make controls` for the same tests on synthetic video")
    if not steps:
        return ""
    return f"For all that `make reproduce` has, {format_list(steps)}."


def _missing_options(experiment: str, settings: Settings) -> Iterator[tuple[str, str]]:
    """Yield each flag, with its value, that one sequence's settings lack in one experiment."""
    has_x264 = DEFAULT_ENCODER in settings.get("encoders", [DEFAULT_ENCODER])
    for name, wanted in REPRODUCE[experiment].items():
        if name == "estimators" and not has_x264:
            wanted = [PAPER_SEARCH]
        given = settings.get(name, [])
        if not set(wanted) <= set(given):
            items = list(dict.fromkeys([*wanted, *given]))
            if name in ("distances", "factors"):
                items.sort()
            yield flag(name), ",".join(map(str, items))
    bpp = settings.get("bpp")
    if bpp == "none" or (isinstance(bpp, list) and len(bpp) < _FEWEST_RATES):
        given = [] if bpp == "none" else bpp
        yield flag("bpp"), ",".join(map(str, sorted({*REPRODUCE_BPP, *given})))
    if settings.get("phases", 1) not in ("auto", "all"):
        yield flag("phases"), "auto"
