"""manifest.json: the format version of a results folder, and where its numbers came from."""

import json
from pathlib import Path
from typing import Any

from mcfruc.common.errors import InputError
from mcfruc.common.files import json_bytes, read_text

FORMAT_VERSION = 1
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
}


def empty_manifest() -> Manifest:
    return {"format_version": FORMAT_VERSION, **{key: kind() for key, kind in _SECTIONS.items()}}


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest, and check its version. Tables without one are taken as current."""
    path = folder / MANIFEST
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder. Name the --out folder of a run.")
    if not path.exists():
        return empty_manifest()
    try:
        manifest = json.loads(read_text(path))
        version = manifest["format_version"]
        manifest = empty_manifest() | manifest
        if version == FORMAT_VERSION and not all(
            isinstance(manifest[key], kind) for key, kind in _SECTIONS.items()
        ):
            raise TypeError
    except (ValueError, KeyError, TypeError) as error:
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
