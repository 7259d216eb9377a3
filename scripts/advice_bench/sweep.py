"""Fast advice for one clip, beside a constant-quality sweep of all its choices."""

import inspect
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import PchipInterpolator

import mcfruc
from mcfruc.codec.protocol import Pass
from mcfruc.common.errors import ignore
from mcfruc.jobs.advise.candidates import Candidate, Score
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice
from mcfruc.jobs.advise.fast import FastAdviser
from mcfruc.jobs.advise.request import Request
from mcfruc.jobs.advise.runner import Runner
from mcfruc.video.opening import open_with_hints

FRAMES = 49
CIF = (352, 288)
BUDGETS = 6
CRFS = {51: (21, 26, 32, 38, 44, 50), 63: (20, 28, 37, 46, 54, 62)}
"""The sweep's CRFs at full size, by the end of an encoder's scale. Fast advice uses none."""
CRF_SHIFT_PER_HALVING = {51: 8, 63: 11}
"""A smaller picture is swept at better CRFs, so that its rates cover the same budgets."""


def processor_seconds() -> float:
    """Count our time and our children's. Other programs disturb this less than a clock."""
    return sum(os.times()[:4])


def read_off(rates: Sequence[float], values: Sequence[float], kbps: np.ndarray) -> np.ndarray:
    """Read a figure at some rates off a few encodes, and continue straight beyond them."""
    known, first = np.unique(rates, return_index=True)
    curve = PchipInterpolator(np.log(known), np.asarray(values)[first])
    inside = np.log(np.clip(kbps, known[0], known[-1]))
    return curve(inside) + (np.log(kbps) - inside) * curve(inside, 1)


def psnr_at(encodes: Sequence[Score], kbps: np.ndarray) -> np.ndarray:
    return read_off([each.kbps for each in encodes], [each.psnr_db for each in encodes], kbps)


def start_advice(clip: Path, folder: Path, **options: object) -> FastAdviser:
    """Make the first encodes of fast advice, on the first frames of a clip."""
    arguments = inspect.signature(mcfruc.advise).bind(clip, frames=FRAMES, **options)
    arguments.apply_defaults()
    request = Request.parse(arguments.arguments)
    video = open_with_hints(clip)
    request = request.with_usable_sizes(video.selected_size(request.selection), ignore)
    return FastAdviser.start(video, request, Runner(request.jobs, folder, ignore, ignore))


def candidate(adviser: FastAdviser, choice: Choice) -> Candidate:
    return Candidate(adviser.measurements.scenes[0], choice, adviser.request.coding)


def sweep_crfs(adviser: FastAdviser, choice: Choice) -> list[int]:
    end = adviser.request.coding.encoder.highest_crf
    shift = round(CRF_SHIFT_PER_HALVING[end] * math.log2(1 / choice.scale))
    return [crf - shift for crf in CRFS[end]]


def encode_at_each_crf(
    adviser: FastAdviser, choices: Sequence[Choice]
) -> dict[Choice, list[Score]]:
    """Return each choice's scores, from the best CRF on."""
    folder = adviser.runner.folder
    calls = {
        (choice, crf): partial(candidate(adviser, choice).measure, Pass(crf=crf), folder)
        for choice in choices
        for crf in sweep_crfs(adviser, choice)
    }
    scores = adviser.runner.run("", calls)
    return {
        choice: [scores[choice, crf] for crf in sweep_crfs(adviser, choice)] for choice in choices
    }


def budgets_of(plain: Sequence[Score]) -> np.ndarray:
    """Return rates between those of plain coding at CRF 50 and 26, or their like."""
    return np.geomspace(plain[-1].kbps, plain[1].kbps, BUDGETS)


@dataclass(frozen=True)
class Sweep:
    """The encodes of both, and the processor time that each took."""

    name: str
    adviser: FastAdviser
    scores: dict[Choice, list[Score]]
    budgets: np.ndarray
    sweep_seconds: float
    advice_seconds: float
    """It includes reading the clip, which the sweep is spared."""

    @classmethod
    def run(cls, clip: Path, folder: Path, **options: object) -> "Sweep":
        start = processor_seconds()
        adviser = start_advice(clip, folder, scales="auto", **options)
        sweep_start = processor_seconds()
        scores = encode_at_each_crf(adviser, adviser.request.choices)
        sweep_seconds = processor_seconds() - sweep_start
        budgets = budgets_of(scores[EVERY_FRAME])
        adviser.measurements.cover(budgets)
        adviser.measurements.prediction.table(budgets)
        advice_seconds = processor_seconds() - start - sweep_seconds
        return cls(clip.stem, adviser, scores, budgets, sweep_seconds, advice_seconds)
