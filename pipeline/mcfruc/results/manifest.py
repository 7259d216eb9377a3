"""manifest.json: the format version of a results folder, and where its numbers came from."""

import json
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

from mcfruc.common.errors import InputError, Notify
from mcfruc.common.files import json_bytes, read_text
from mcfruc.common.spelling import option_name
from mcfruc.results import migration
from mcfruc.results.schema import DETAILS

FORMAT_VERSION = 2
"""A folder of a later version is refused. Added columns and tables do not raise it."""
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
    "paths": dict,
}


def empty_manifest() -> Manifest:
    return {"format_version": FORMAT_VERSION, **{key: kind() for key, kind in _SECTIONS.items()}}


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest, and bring it to today's format. Tables need not have one."""
    if not folder.is_dir():
        raise InputError(
            f"{folder}: no such folder. Name the {option_name('out')} folder of a run."
        )
    if not (folder / MANIFEST).exists():
        return empty_manifest()
    return _parse(folder / MANIFEST) | {"format_version": FORMAT_VERSION}


def needs_migration(folder: Path) -> bool:
    """Tell whether a folder holds tables of format 1."""
    path = folder / MANIFEST
    if not path.exists():
        return not (folder / DETAILS).is_dir()
    status = path.stat()
    return _stored_version(path.absolute(), status.st_mtime_ns, status.st_size) < FORMAT_VERSION


@lru_cache(16)
def _stored_version(path: Path, modified: int, size: int) -> int:
    """Remember the version, since every table's reader asks, and a manifest can have megabytes."""
    return int(_parse(path)["format_version"])


def _parse(path: Path) -> Manifest:
    try:
        stored = json.loads(read_text(path))
        version = stored["format_version"]
        manifest: Manifest = empty_manifest() | stored
        is_known = version in range(1, FORMAT_VERSION + 1)
        is_well_formed = all(isinstance(manifest[key], kind) for key, kind in _SECTIONS.items())
        if is_known and not is_well_formed:
            raise TypeError
        if version == 1:
            migration.upgrade_manifest(manifest)
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path}: it is damaged, or not a manifest of mcfruc. Restore it or move it away."
        ) from error
    if not is_known:
        raise InputError(
            f"{path}: its format version is {version}, but this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade mcfruc."
        )
    return manifest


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
