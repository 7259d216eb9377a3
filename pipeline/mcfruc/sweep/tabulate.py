"""Pooling the cached readings into the measured tables."""

import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mcfruc.arrays import Floats
from mcfruc.errors import McfrucError
from mcfruc.measure.correlation import LAG
from mcfruc.measure.meters import Reading, centre_position
from mcfruc.measure.pooling import psnr, ratio
from mcfruc.results.names import file_stem
from mcfruc.results.tables import write_table
from mcfruc.sweep.cache import Cache
from mcfruc.sweep.plan import Plan, Row

_RATE_TOLERANCE = 0.25


@dataclass(frozen=True)
class Result:
    plan: Plan
    row: Row
    stream_bytes: int | None

    @property
    def keys(self) -> dict[str, Any]:
        row, distance = self.row, self.row.cell.distance
        if row.measurement.experiment == "coding":
            own = {"structure": row.structure, "estimator": row.measurement.name}
            keys: dict[str, Any] = {**own, "distance": distance}
        else:
            position = centre_position(distance)
            keys = {"method": row.measurement.name, "factor": distance, "position": position}
        return {
            "sequence": self.plan.source.name,
            **keys,
            "distance_s": float(distance / self.plan.clip.fps),
            "target_bpp": row.target_bpp,
        }

    @property
    def rate(self) -> dict[str, float | None]:
        if self.stream_bytes is None:
            return {}
        encoding = self.row.cell.encoding
        bpp = 8 * self.stream_bytes / (encoding.frames * encoding.width * encoding.height)
        return {"bpp": bpp, "kbps": encoding.kbps(bpp), "target_kbps": self.row.target_kbps}


def collect(plan: Plan, cache: Cache) -> list[Result]:
    """The rows that have a result. Refused and missed rates become notices of the plan."""
    results = []
    for row in plan.rows:
        cell = row.cell
        stream = {} if cell.kbps is None else cache.get(cell.stream_key)
        if stream and "refused" in stream:
            plan.notice(f"The cell ({cell}) is skipped as too low a rate: {stream['refused']}.")
        elif stream is not None and cache.get(cell.reading_key(row.measurement)):
            results.append(Result(plan, row, stream.get("bytes")))
    misses = {
        result.row.cell: (result.rate["bpp"] or 0) / result.row.target_bpp - 1
        for result in results
        if result.row.target_bpp
    }
    if far := [miss for miss in misses.values() if abs(miss) > _RATE_TOLERANCE]:
        plan.notice(
            f"{len(far)} of {len(misses)} encodes missed their target rate by more than "
            f"{_RATE_TOLERANCE:.0%} (at worst {max(far, key=abs):+.0%}). Fits and plots use the "
            "achieved rate."
        )
    return results


def write_measurements(folder: Path, results: list[Result], cache: Cache, streams: bool) -> None:
    def parts(experiment: str, build: Callable[[Result, Reading], Any]) -> Iterator[pd.DataFrame]:
        for result in results:
            if result.row.measurement.experiment == experiment:
                reading = cache.get(result.row.cell.reading_key(result.row.measurement))
                if reading is None:
                    raise McfrucError(f"{cache.root}: it was changed during the run. Run again.")
                yield pd.DataFrame({**result.keys, **build(result, reading)})

    kept = {result.row.cell: _keep_stream(folder, result, cache) for result in results if streams}

    def coding(result: Result, reading: Reading) -> dict[str, Any]:
        return {**_coding(result, reading), "stream": kept.get(result.row.cell, "")}

    tables = {
        "coding": {"coding": coding, "coding_frames": _coding_frames, "coding_acf": _coding_acf},
        "fruc": {"fruc": _fruc, "fruc_frames": _fruc_frames},
    }
    for experiment in {result.row.measurement.experiment for result in results}:
        for name, build in tables[experiment].items():
            write_table(folder, name, parts(experiment, build))


def write_sequences(folder: Path, plans: list[Plan]) -> None:
    rows = [
        {
            **vars(plan.source.survey),
            "sequence": plan.source.name,
            "fps": float(plan.clip.fps),
            "start": plan.source.settings.start,
            "fps_origin": plan.source.sequence.origins["fps"],
            "cuts": len(plan.source.survey.cuts),
            "repeats": len(plan.source.survey.repeats),
        }
        for plan in plans
    ]
    write_table(folder, "sequences", [pd.DataFrame(rows)])


def _residual(result: Result, sums: dict[str, Floats], count: int) -> dict[str, ArrayLike]:
    clip = result.plan.clip
    scored = count * (clip.width - 2 * clip.border) * (clip.height - 2 * clip.border)
    variance = ratio(sums["squares"], sums["pixels"])
    has_intra = result.row.measurement.name == "x264"
    return {
        "reference_mse": sums["reference_mse"] / count,
        "residual_variance": variance,
        "rho_h": ratio(ratio(sums["sum_h"], sums["pairs_h"]), variance),
        "rho_v": ratio(ratio(sums["sum_v"], sums["pairs_v"]), variance),
        "intra_share": 1 - sums["pixels"] / scored if has_intra else np.nan,
    }


def _columns(result: Result, reading: Reading) -> dict[str, Floats]:
    columns = {name: np.array(column) for name, column in reading["frames"].items()}
    return columns | {"frame": columns["frame"] + result.plan.source.settings.start}


def _coding(result: Result, reading: Reading) -> dict[str, Any]:
    columns = _columns(result, reading)
    totals = {name: column.sum(keepdims=True) for name, column in columns.items()}
    count = len(columns["frame"])
    return {**result.rate, **_residual(result, totals, count), "frames": count}


def _coding_frames(result: Result, reading: Reading) -> dict[str, Any]:
    columns = _columns(result, reading)
    residual = _residual(result, columns, 1)
    return {"frame": columns["frame"], **residual, "inter_pixels": columns["pixels"]}


def _coding_acf(result: Result, reading: Reading) -> dict[str, Any]:
    below = ratio(reading["sums"], reading["pairs"])
    whole = np.concatenate([below[:0:-1, ::-1], below])  # R(−k, −l) = R(k, l).
    down, across = np.mgrid[-LAG : LAG + 1, -LAG : LAG + 1]
    return {"k": across.ravel(), "l": down.ravel(), "measured": whole.ravel()}


def _fruc(result: Result, reading: Reading) -> dict[str, Any]:
    columns = _columns(result, reading)
    means = {name: columns[name].mean(keepdims=True) for name in ("key_mse", "mse")}
    return {**result.rate, **means, "psnr_db": psnr(means["mse"]), "frames": len(columns["mse"])}


def _fruc_frames(result: Result, reading: Reading) -> dict[str, Any]:
    columns = _columns(result, reading)
    return {**columns, "psnr_db": psnr(columns["mse"])}


def _keep_stream(folder: Path, result: Result, cache: Cache) -> str:
    cell, stem = result.row.cell, file_stem(result.plan.source.name)
    name = f"streams/{stem}_{cell.structure}{cell.distance}_{cell.kbps}kbps.264"
    if not (folder / name).exists():
        if cell.kbps is None or (stream := cache.file(cell.stream_key)) is None:
            return ""
        link_or_copy(stream, folder / name)
    return name


def link_or_copy(source: Path, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
