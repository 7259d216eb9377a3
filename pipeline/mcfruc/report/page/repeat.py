"""An experiment file that repeats a run, made from its manifest."""

import json

from mcfruc.results.manifest import Manifest


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are valid TOML."""
    return json.dumps(value, ensure_ascii=False)


def experiment_files(manifest: Manifest, has_pictures: bool) -> list[str]:
    """One text, or one per experiment if the two were run with different settings."""
    texts = []
    for per_sequence in manifest["settings"].values():
        every = manifest["sequences"]
        files = {name: every[name]["file"] for name in every}
        fallback = next(iter(per_sequence.values()))
        others = {name: own for part in manifest["settings"].values() for name, own in part.items()}
        settings = {name: per_sequence.get(name, others.get(name, fallback)) for name in files}
        common = {
            key: value
            for key, value in fallback.items()
            if all(own.get(key) == value for own in settings.values())
        }
        lines = [f"paths = {_toml(list(files.values()))}", *["pictures = true"] * has_pictures]
        lines += [f"{key} = {_toml(value)}" for key, value in (common | manifest["fit"]).items()]
        for name, own in settings.items():
            if special := [f"{key} = {_toml(own[key])}" for key in own if key not in common]:
                lines += ["", f"[sequences.{_toml(name)}]", *special]
        texts.append("\n".join(lines))
    return list(dict.fromkeys(texts))
