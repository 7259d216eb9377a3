"""How well bars, transitions, repeats and interlace are found, and what clean clips lose.

Each flaw is added to 49 frames of every clip. It is judged before and after coding with x264.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

from mcfruc.common.errors import ignore
from mcfruc.video.discovery import find_videos, sample_clips
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.opening import open_with_hints
from mcfruc.video.scene.cleanup import Cleanup
from mcfruc.video.scene.survey import survey_scene
from mcfruc.video.video_file import Selection
from scene_bench.flaws import MIXTURES, PLAIN_FLAWS
from scene_bench.scoring import is_near

FRAMES = 49
WIDEST = 352
CRF = 23


def clean_row(path: Path) -> dict[str, object]:
    """Survey a whole clip as it is."""
    video = open_with_hints(path)
    survey = survey_scene(video, Selection())
    plain = survey_scene(video, Selection(), Cleanup()).statistics
    pairs = plain.frames - 1 - len(plain.cuts)
    kept = len(survey.frames) - 1 - len({*survey.gaps, *survey.cut_places})
    done = survey.cleanup.describe(video.fps)
    return {"clip": path.name, "pairs": pairs, "lost": pairs - kept, "done": done}


def steady_frames(path: Path) -> np.ndarray | None:
    """Return a clip's first 49 frames from which nothing is taken away, shrunk, if it has any."""
    video = open_with_hints(path)
    width = min(video.width, WIDEST) // 2 * 2
    size = width, round(video.height * width / video.width / 4) * 4
    for start in range(0, 4 * FRAMES, FRAMES):
        selection = Selection(start, FRAMES)
        lumas = list(video.lumas(selection)) if start < (video.reader.count or 0) else []
        if len(lumas) < FRAMES:
            return None
        survey = survey_scene(video, selection)
        if not survey.cleanup.describe(video.fps) and not survey.statistics.cuts:
            return np.array(
                [cv2.resize(luma, size, interpolation=cv2.INTER_AREA) for luma in lumas]
            )
    return None


def write_versions(frames: np.ndarray, folder: Path) -> dict[str, Path]:
    _, height, width = frames.shape
    plain, coded = folder / "plain.y4m", folder / "coded.mkv"
    chroma = bytes([128]) * (width * height // 2)
    body = b"".join(b"FRAME\n" + luma.tobytes() + chroma for luma in frames)
    plain.write_bytes(f"YUV4MPEG2 W{width} H{height} F30:1 Ip C420\n".encode() + body)
    options = ["-c:v", "libx264", "-preset", "faster", "-threads", "1", "-crf", str(CRF)]
    subprocess.run(
        [ffmpeg_program(), "-v", "error", "-y", "-i", plain, *options, coded], check=True
    )
    return {"uncompressed": plain, "coded": coded}


def flaw_rows(
    clip: tuple[int, str, np.ndarray, np.ndarray], only: list[str], seed: int
) -> list[dict]:
    number, name, own, other = clip
    other = np.array([cv2.resize(luma, own.shape[:0:-1]) for luma in other])
    rows = []
    for place, flaw in enumerate(PLAIN_FLAWS + MIXTURES):
        if only and flaw.__name__ not in only:
            continue
        frames, truth, cuts = flaw(own, other, np.random.default_rng([seed, number, place]))
        with tempfile.TemporaryDirectory() as folder:
            for version, path in write_versions(frames, Path(folder)).items():
                video = open_with_hints(path)
                survey = survey_scene(video, Selection())
                found = survey.cleanup
                near = is_near(
                    video, found, survey.statistics.cuts, truth, list(cuts), Path(folder)
                )
                needless = sum(truth.keeps(at) and not found.keeps(at) for at in range(len(frames)))
                rows.append(
                    {"clip": name, "flaw": flaw.__name__, "version": version, "is_near": near}
                    | {"needless": needless, "truth": truth.describe(video.fps)}
                    | {"found": found.describe(video.fps), "cuts": survey.statistics.cuts}
                )
    return rows


def time_rows(path: Path) -> Iterator[dict[str, object]]:
    """Time the survey, statistics included, in turns with FFmpeg's decode."""
    for _ in range(3):
        start = time.perf_counter()
        subprocess.run(
            [ffmpeg_program(), "-v", "error", "-i", path, "-an", "-f", "null", "-"], check=True
        )
        decoded = time.perf_counter()
        survey_scene(open_with_hints(path), Selection())
        yield {"clip": path.name, "ratio": (time.perf_counter() - decoded) / (decoded - start)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="videos, or folders of them")
    parser.add_argument("--only", nargs="*", default=[], help="clean, or the names of some flaws")
    parser.add_argument("--time", nargs="*", type=Path, default=[], help="videos to time")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    given.out.mkdir(parents=True, exist_ok=True)
    paths = find_videos(given.clips, ignore) if given.clips else sample_clips()
    with ProcessPoolExecutor() as pool:
        if not given.only or "clean" in given.only:
            clean = pd.DataFrame(pool.map(clean_row, paths))
            clean.to_csv(given.out / "scenes_clean.csv", index=False)
            print(clean.query("done != ''").to_string(index=False))
            print(f"Clean clips lose {clean['lost'].sum()} of {clean['pairs'].sum()} pairs.")
        if given.only != ["clean"]:
            steady = zip(paths, pool.map(steady_frames, paths), strict=True)
            usable = [(path.name, frames) for path, frames in steady if frames is not None]
            clips = [(at, name, own, usable[at - 1][1]) for at, (name, own) in enumerate(usable)]
            each = pool.map(partial(flaw_rows, only=given.only, seed=given.seed), clips)
            flaws = pd.DataFrame(row for rows in each for row in rows)
            flaws.to_csv(given.out / "scenes_flaws.csv", index=False)
            print(f"On {len(clips)} clips:")
            print(
                flaws.pivot_table(["is_near", "needless"], "flaw", "version", sort=False).round(2)
            )
    for path in given.time:
        ratio = pd.DataFrame(time_rows(path))["ratio"].median()
        print(f"{path.name}: the survey takes {ratio:.1f} times as long as FFmpeg's decode.")


if __name__ == "__main__":
    main()
