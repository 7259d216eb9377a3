"""The check that two runs measured alike, so that their rows may stand in one folder.

It serves `merge`, and a rerun of one experiment beside the stored rows of the other.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mcfruc.common.spelling import option_name
from mcfruc.results.manifest import Manifest

_OF_FRAMES = {"size": "size", "start": "start", "fps": "fps", "luma_sha256": "its frames"}
"""The facts of a sequence that must agree, with the words for them."""
_OF_SCORING = ("border", "keep_cuts", "phases")
"""The settings that decide which pixels and frames are scored."""
_HARMLESS_KEYS = ("timeout", "check_reconstruction")
"""These keys of a program's table decide whether a row is measured, and not its values."""
_ANY_SEQUENCE = ""


class _Condition(NamedTuple):
    """Something that must be the same in both runs."""

    sequence: str
    what: str


def differences(first: Manifest, second: Manifest) -> list[str]:
    """Word each way in which two runs are unlike, as in `'ice' differs in --border`."""
    ours = _conditions(first)
    theirs = _conditions(second)
    unlike: dict[str, list[str]] = defaultdict(list)
    for condition, values in ours.items():
        if theirs.get(condition, values) != values:
            unlike[condition.sequence].append(condition.what)
    across_sequences = unlike.pop(_ANY_SEQUENCE, [])
    named = {what for whats in unlike.values() for what in whats}
    return [
        *(f"'{sequence}' differs in {', '.join(whats)}" for sequence, whats in unlike.items()),
        *(f"{what} is not the same in both" for what in across_sequences if what not in named),
    ]


def _conditions(manifest: Manifest) -> dict[_Condition, set[str]]:
    """Collect each condition's values. There are several if the experiments differ in it."""
    found: dict[_Condition, set[str]] = defaultdict(set)

    def add(sequence: str, what: str, value: object) -> None:
        found[_Condition(sequence, what)].add(json.dumps(value, sort_keys=True))

    for sequence, facts in manifest["sequences"].items():
        for key, word in _OF_FRAMES.items():
            add(sequence, word, facts.get(key))
        add(sequence, "what is cropped or left out", facts.get("cleanup"))
        add(sequence, "colour", facts.get("chroma_sha256"))
    for experiment, by_sequence in manifest["settings"].items():
        for sequence, settings in by_sequence.items():
            for option in _OF_SCORING:
                add(sequence, option_name(option), settings.get(option))
            fingerprints = manifest["fingerprints"].get(experiment, {}).get(sequence, {})
            for what, definition in _definitions(experiment, settings, fingerprints):
                add(sequence, what, definition)
                add(_ANY_SEQUENCE, what, definition)  # One name is one thing in a whole folder.
    return dict(found)


def _definitions(
    experiment: str, settings: Mapping[str, Any], fingerprints: Mapping[str, dict[str, str]]
) -> Iterator[tuple[str, object]]:
    """Yield what each name of a search, a method or an encoder stands for."""
    kind = "estimator" if experiment == "coding" else "method"
    for spelling in settings.get(f"{kind}s", ()):
        name, _, definition = spelling.partition("=")
        if definition:
            yield f"the search of the {kind} {name}", definition
    for name, fingerprint in fingerprints.get("methods", {}).items():
        if fingerprint:
            yield f"the method {name}", fingerprint
    encoders = settings.get("encoders", ())
    for name in encoders:
        table = encoders[name] if isinstance(encoders, Mapping) else {}
        stated = {key: value for key, value in table.items() if key not in _HARMLESS_KEYS}
        yield f"the encoder {name}", [stated, fingerprints.get("encoders", {}).get(name)]
