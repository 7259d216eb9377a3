"""manifest.json: the format version of a results folder, and where its numbers came from."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mcfruc.common.errors import InputError, Notify
from mcfruc.common.files import json_bytes, read_text
from mcfruc.common.spelling import option_name

FORMAT_VERSION = 1
"""A folder of any other version is refused. Added columns and tables do not raise it."""
MANIFEST = "manifest.json"

Manifest = dict[str, Any]

_SECTIONS = {
    "tools": dict,
    "sequences": dict,
    "settings": dict,
    "commands": dict,
    "notices": dict,
    "refused": list,
    "failed": list,
    "fit": dict,
    "synthetic": dict,
    "links": list,
    "fingerprints": dict,
    "missing": list,
}


def empty_manifest() -> Manifest:
    return {"format_version": FORMAT_VERSION, **{key: kind() for key, kind in _SECTIONS.items()}}


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest, and check its version. Tables without one are taken as current."""
    path = folder / MANIFEST
    if not folder.is_dir():
        raise InputError(
            f"{folder}: no such folder. Name the {option_name('out')} folder of a run."
        )
    if not path.exists():
        return empty_manifest()
    try:
        manifest = json.loads(read_text(path))
        version = manifest["format_version"]
        manifest = empty_manifest() | manifest
        is_well_formed = all(isinstance(manifest[key], kind) for key, kind in _SECTIONS.items())
        if version == FORMAT_VERSION and not is_well_formed:
            raise TypeError
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"{path}: it is damaged, or not a manifest of mcfruc. Restore it or move it away."
        ) from error
    if version != FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {version}, but this release reads version "
            f"{FORMAT_VERSION}. Upgrade mcfruc."
        )
    return dict(manifest)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    (folder / MANIFEST).write_bytes(json_bytes(manifest))


def merge_manifests(manifests: Sequence[Manifest], notify: Notify) -> Manifest:
    """Describe joined folders. Lists of settings are united, and otherwise the first one counts."""
    merged = empty_manifest()
    tools = [manifest["tools"] for manifest in manifests]
    for manifest in manifests:
        merged = _unite(merged, manifest)
        differing = [key for key, value in manifest["fit"].items() if merged["fit"][key] != value]
        if differing:
            notify(f"The folders were fitted with different {differing[0]}. The first one counts.")
    merged["links"] = []  # Each starts at its own folder, and would lead nowhere from the new one.
    for name in merged["tools"]:
        versions = list(dict.fromkeys(str(stated[name]) for stated in tools if name in stated))
        merged["tools"][name] = ", ".join(versions)
        if len(versions) > 1 and name.startswith(("ffmpeg_fingerprint", "checksum of")):
            what = name.replace("ffmpeg_fingerprint", "build of FFmpeg")
            notify(f"The folders differ in the {what}, so equal settings may give other streams.")
    return merged


def _unite(first: Any, second: Any) -> Any:
    """Unite two values of JSON."""
    if isinstance(first, dict) != isinstance(second, dict):
        # Encoders are recorded as a list of names, or as a table if any has settings.
        first = _names_as_table(first)
        second = _names_as_table(second)
    if isinstance(first, dict) and isinstance(second, dict):
        if _is_definition(first):
            return first
        shared = {key: _unite(first[key], second[key]) for key in first if key in second}
        return first | second | shared
    if isinstance(first, list) and isinstance(second, list):
        return first + [item for item in second if item not in first]
    return second if first in ("none", "") else first


def _names_as_table(value: object) -> object:
    """Turn a list of names into a table of entries without settings. Leave other values alone."""
    if isinstance(value, list):
        return {name: {} for name in value}
    return value


def _is_definition(table: dict[str, Any]) -> bool:
    """Tell whether a table defines an encoder, and so cannot be mixed with another."""
    is_program = "command" in table and isinstance(table.get("ending"), str)
    return is_program or isinstance(table.get("encoder"), str)
