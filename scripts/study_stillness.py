"""Why a finer search gains less than the paper predicts on still scenes, with two controls.

A part of the picture that stands still has a vector of 0, which needs no rounding. If that is the
cause, the gain must follow the share of the picture that moves, and a pan must bring it back.
"""

import argparse
import tempfile
from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

from mcfruc import McfrucError, model, read_video, run_experiment
from mcfruc.common.arrays import Plane
from mcfruc.common.errors import ignore
from mcfruc.motion.full_search import PaddedPlane, search_reference
from mcfruc.motion.full_settings import FullSearch
from mcfruc.video.discovery import find_videos, sequence_names

FINEST = FullSearch(step=0.125)
MOVING_SHARES = (0, 0.25, 0.5, 0.75, 1)
CONTROL_FRAMES = 25
PAN_REACH = 3
"""The added pan moves the picture to random places within this many pixels."""


def moving_share(lumas: list[Plane]) -> float:
    """Return the share of the picture's detail in blocks that move by over an eighth of a pixel."""
    moving = total = 0.0
    for reference, frame in pairwise(lumas):
        padded = PaddedPlane.of(frame, FINEST), PaddedPlane.of(reference, FINEST)
        block_moves = np.abs(search_reference(*padded, FINEST)).max(axis=2) > 1
        pixel_moves = block_moves.repeat(FINEST.block, 0).repeat(FINEST.block, 1)
        samples = frame.astype(float)
        detail = np.diff(samples, axis=0)[:, :-1] ** 2 + np.diff(samples, axis=1)[:-1] ** 2
        moving += detail[pixel_moves[: detail.shape[0], : detail.shape[1]]].sum()
        total += detail.sum()
    return moving / total


def with_pan(lumas: list[Plane]) -> list[Plane]:
    """Move each whole frame by a random fraction of a pixel, as a hand-held camera would."""
    shifts = np.random.default_rng(0).uniform(-PAN_REACH, PAN_REACH, (len(lumas), 2))
    look = {"flags": cv2.INTER_LANCZOS4, "borderMode": cv2.BORDER_REFLECT}
    return [
        cv2.warpAffine(luma, np.column_stack([np.eye(2), shift]), luma.shape[::-1], **look)
        for luma, shift in zip(lumas, shifts, strict=True)
    ]


def partly_moving(share: float) -> list[Plane]:
    """Draw the paper's signal, of which only this share of the width moves."""
    signal = model.Signal(innovation_variance=2)
    common = {"local_noise": 4, "size": (384, 288), "frames": CONTROL_FRAMES}
    still = model.synthesize(signal, velocity=(0, 0), **common)
    # The acceleration takes the motion through all fractions of a pixel.
    moving = model.synthesize(signal, velocity=(-1.5, -1), acceleration=(0.123, 0.083), **common)
    edge = round(384 * share)
    return [np.hstack([a[:, :edge], b[:, edge:]]) for a, b in zip(moving, still, strict=True)]


def displacement_ratio(lumas: list[Plane]) -> float:
    """Return the check's ratio from whole to half pixels, at distance 1."""
    searches = {"estimators": "whole=full:step=1,full", "only": "coding"}
    small = {"distances": 1, "bpp": "none", "no_report": True, "jobs": 1}
    with tempfile.TemporaryDirectory() as out:
        checks = run_experiment(lumas, out, fps=30, **searches, **small).tables["checks"]
    return checks.query("check == 'displacement_ratio'")["value"].item()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path, help="a folder of short videos")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    rows = []
    for share in MOVING_SHARES:
        ratio = displacement_ratio(partly_moving(share))
        rows.append(("control", share, ratio, np.nan))  # The controls are not panned.
    try:
        for path, name in sequence_names(find_videos([given.clips], ignore)).items():
            lumas = list(read_video(path))
            ratios = displacement_ratio(lumas), displacement_ratio(with_pan(lumas))
            rows.append((name, moving_share(lumas), *ratios))
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    table = pd.DataFrame(rows, columns=["sequence", "moving_share", "ratio", "ratio_with_pan"])
    given.out.mkdir(parents=True, exist_ok=True)
    table.round(4).to_csv(given.out / "stillness.csv", index=False)


if __name__ == "__main__":
    main()
