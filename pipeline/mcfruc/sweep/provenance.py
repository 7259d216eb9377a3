"""What the manifest says about a run."""

import platform
from collections.abc import Iterator
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from mcfruc.codec.build import ffmpeg_build
from mcfruc.common.errors import InputError
from mcfruc.common.files import PARTIAL_PREFIX, relative_path
from mcfruc.common.version import __version__
from mcfruc.fruc.method_process import MethodFile
from mcfruc.results.manifest import Manifest, empty_manifest, read_manifest
from mcfruc.results.schema import NAME_ORDER, ROW_NUMBERS
from mcfruc.sweep.cells import Cell
from mcfruc.sweep.plan import Plan
from mcfruc.sweep.settings import SequenceSettings
from mcfruc.sweep.store import ResultStore
from mcfruc.video.discovery import printable
from mcfruc.video.truth import read_truth

_LIBRARIES = ("av", "numba", "numpy", "pandas", "scipy", "matplotlib")
"""The packages whose versions are recorded."""
PER_EXPERIMENT = ("settings", "commands", "notices", "fingerprints")
"""The sections of the manifest that are indexed [experiment][sequence]."""
_ROW_KEYS = (*NAME_ORDER, *ROW_NUMBERS)


def describe_run(plans: list[Plan], store: ResultStore) -> Manifest:
    manifest = empty_manifest()
    versions: dict[str, set[str]] = {}
    for plan in plans:
        name = plan.source.name
        settings = plan.source.settings
        manifest["sequences"][name] = describe_sequence(plan)
        truth = read_truth(plan.source.video.path, plan.source.file_sha256)
        if truth:
            manifest["synthetic"][name] = truth
        for experiment in settings.only:
            rows = (row for row in plan.rows if row.spec.experiment == experiment)
            cells = list(dict.fromkeys(cell for row in rows for cell in row.cells if cell.rate))
            entries = {
                "settings": (plan.source.whole or plan.source).settings.record(),
                "commands": [_describe_cell(cell, settings.start) for cell in cells],
                "notices": plan.notices,
                "fingerprints": _fingerprints(settings, experiment),
            }
            for section in PER_EXPERIMENT:
                manifest[section].setdefault(experiment, {})[name] = entries[section]
            for cell in cells:
                stream = store.entry_unless_failed(cell.stream_key) or {}
                for library, version in stream.get("versions", {}).items():
                    versions.setdefault(library, set()).add(version)
        manifest["missing"] += _missing_rows(plan, store)
        for encoder in settings.encoders:
            if encoder.checksum:
                versions.setdefault(f"checksum of {encoder.name}", set()).add(encoder.checksum)
    manifest["tools"] = {
        "mcfruc": __version__,
        "python": platform.python_version(),
        "ffmpeg": ffmpeg_build().version,
        "ffmpeg_fingerprint": ffmpeg_build().fingerprint,
        **{encoder: ", ".join(sorted(stated)) for encoder, stated in versions.items()},
        **{library: metadata.version(library) for library in _LIBRARIES},
    }
    return manifest


def _describe_cell(cell: Cell, start: int) -> dict[str, Any]:
    frames = [start + cell.coded[0], start + cell.coded[-1], cell.coded.step]
    return {"cell": str(cell), "input_frames": frames, "passes": cell.commands}


def _fingerprints(settings: SequenceSettings, experiment: str) -> dict[str, dict[str, str]]:
    """Record what the settings do not spell out: each method's code, and each encoder's files."""
    methods = settings.methods if experiment == "fruc" else ()
    return {
        "methods": {method.name: method.fingerprint for method in methods},
        "encoders": {e.name: e.files_checksum for e in settings.encoders if e.files},
    }


def _missing_rows(plan: Plan, store: ResultStore) -> Iterator[dict[str, Any]]:
    """Describe each row that is missing through a failure, with all the tasks that it needs."""
    if not store.failed_keys:
        return
    name = plan.source.name
    for row in plan.rows:
        keys = {cell.stats_key(part) for cell in row.cells for part in row.spec.measurements}
        if all(map(store.has, keys & store.failed_keys)):
            continue
        tasks = [name, *(cell.task_label(name) for cell in row.cells)]
        tasks += [cell.first_pass_label(name) for cell in row.cells if cell.has_first_pass]
        columns = {key: value for key, value in row.key_columns.items() if key in _ROW_KEYS}
        yield {"table": row.spec.experiment, "row": {"sequence": name} | columns, "tasks": tasks}


def describe_sequence(plan: Plan) -> dict[str, Any]:
    source = plan.source
    statistics = source.statistics
    return {
        "file": printable(source.video.path.name),
        "file_sha256": source.file_sha256,
        "luma_sha256": statistics.luma_sha256,
        **({"chroma_sha256": statistics.chroma_sha256} if statistics.chroma_sha256 else {}),
        "size": [statistics.width, statistics.height],
        "pix_fmt": source.video.pix_fmt,
        "fps": str(source.fps),
        "start": source.settings.start,
        "origins": dict(source.video.origins),
        "cuts": statistics.cuts,
        "repeats": statistics.repeats,
        **({"cleanup": source.survey.cleanup.to_json()} if source.cleanup_line else {}),
        "warnings": source.warnings,
        **({"shot_of": source.whole.name} if source.whole else {}),
    }


def describe_paths(plans: list[Plan], folder: Path) -> dict[str, str]:
    """Say where the videos and the methods' files lie, as seen from the results folder."""
    paths = {}
    for plan in plans:
        video = plan.source.video.path
        if not any(part.startswith(PARTIAL_PREFIX) for part in video.parts):  # A pipe or an array.
            paths[f"sequence {(plan.source.whole or plan.source).name}"] = video
        for method in plan.source.settings.methods:
            code = method.code
            if isinstance(code, MethodFile) and (code.folder / code.place).is_file():
                paths[f"method {method}"] = code.folder / code.place
    return {name: printable(relative_path(path, folder)) for name, path in paths.items()}


def describe_link(folder: Path, linked: Path) -> dict[str, Any]:
    """Describe a results folder that `folder`'s page links to. It may be yet to be written."""
    is_synthetic = False
    with suppress(InputError):
        is_synthetic = bool(read_manifest(linked)["synthetic"])
    return {"folder": relative_path(linked, folder), "is_synthetic": is_synthetic}
