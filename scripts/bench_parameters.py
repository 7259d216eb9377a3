"""How right and how steady the paper's parameters are, what they cost, and `full` against `blend`.

The parameters do not depend on the encodes, so only the timed runs make any.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import fft

from mcfruc import McfrucError, model, read_video, run_experiment
from mcfruc.common.arrays import Plane
from mcfruc.fit.options import PAPER_MEMORY
from mcfruc.motion.translation import SearchedFrame, unexplained_errors
from mcfruc.video.discovery import find_videos, sample_clips
from sweep_bench.clips import CIF, write_clip
from sweep_bench.timing import run

FRAMES = 49
SYNTHETIC_CLIPS = 48
SEED = 2015
ROUNDING_NOISE = 1 / 12
PAN = (0.125, 0.0625)
"""The pixels per frame, rightwards and downwards."""
PAN_MARGIN = 8
"""Every version of a real clip loses these pixels a side, which hides the pan's mirrored ones."""
ADDED_NOISE = 4
SMALL_CHANGE = 0.05
"""A change of σq² below this counts as none."""
CORES = 2

Clips = dict[str, list[Plane]]
Figure = tuple[str, float]


def parameters_of(lumas: list[Plane], **settings: object) -> dict[str, pd.DataFrame]:
    """Run a clip, and return its tables. `parameters` holds the paper's, indexed by name."""
    with tempfile.TemporaryDirectory() as out:
        result = run_experiment(lumas, out, fps=30, bpp="none", no_report=True, jobs=1, **settings)
        tables = result.tables
    papers = tables["parameters"].query("model == 'paper'").set_index("parameter")
    return tables | {"parameters": papers}


def synthetic_rows(clips: Clips) -> Iterator[dict[str, float]]:
    """Run clips of known parameters. Half of them have a real picture as their image."""
    random = np.random.default_rng(SEED)
    pictures = [lumas[0] for lumas in clips.values()]
    for number in range(SYNTHETIC_CLIPS):
        slope = float(np.exp(random.uniform(np.log(0.5), np.log(20))))
        noise = random.uniform(1, 8)
        speed = random.uniform(0, 0.4) if number % 3 == 0 else random.uniform(0, 6)
        angle = random.uniform(0, 2 * np.pi)
        velocity = speed * np.cos(angle), speed * np.sin(angle)
        source = {
            "shake": random.choice([0, 0, 0, 2]),
            "innovation_rho": random.choice([0, 0, 0, 0.5, 0.8]),
        }
        braking = random.choice([0, 0, 0, 0.1])
        # Less contrast, so that clipping leaves the noise as it was drawn.
        image = 25 + 0.8 * pictures[number // 2 % len(pictures)] if number % 2 else None
        lumas = model.synthesize(
            model.Signal(innovation_variance=slope),
            local_noise=noise,
            velocity=velocity,
            acceleration=tuple(-braking * np.sign(velocity)),
            image=image,
            seed=number,
            **source,
        )
        found = parameters_of(list(lumas))["parameters"]
        row = {"speed": speed, "braking": braking, "is_real_picture": image is not None, **source}
        truths = {"innovation_variance": slope, "basic_noise": noise + ROUNDING_NOISE}
        for name, true in truths.items():
            value, low, high = found.loc[name, ["value", "low", "high"]]
            row |= {f"true_{name}": true, name: value, f"holds_{name}": low <= true <= high}
        yield row


def shifted(luma: Plane, right: float, down: float) -> Plane:
    """Shift a mirrored picture in phase, which keeps its noise and its detail."""
    height, width = luma.shape
    mirrored = np.pad(luma.astype(float), ((0, height - 1), (0, width - 1)), mode="symmetric")
    rows, columns = mirrored.shape
    turns = fft.fftfreq(rows)[:, None] * down + fft.rfftfreq(columns) * right
    spectrum = fft.rfft2(mirrored) * np.exp(-2j * np.pi * turns)
    return fft.irfft2(spectrum, mirrored.shape)[:height, :width]


def real_row(name: str, lumas: list[Plane]) -> dict[str, object]:
    random = np.random.default_rng(SEED)
    versions = {
        "plain": lumas,
        "panned": (shifted(luma, *np.multiply(PAN, time)) for time, luma in enumerate(lumas)),
        "noisy": (luma + random.normal(0, np.sqrt(ADDED_NOISE), luma.shape) for luma in lumas),
    }
    row: dict[str, object] = {"sequence": name}
    inner = (slice(PAN_MARGIN, -PAN_MARGIN),) * 2
    for version, frames in versions.items():
        found = parameters_of([np.rint(f[inner]).clip(0, 255).astype(np.uint8) for f in frames])
        values = found["parameters"]["value"]
        row |= {
            f"{version}_{name}": values[name] for name in ("innovation_variance", "basic_noise")
        }
    tables = parameters_of(lumas, only="fruc", methods="halfpel,full")
    full = tables["fruc"].query("method == 'full'")
    row["gamma"] = tables["parameters"].loc["gamma", "value"]
    row["worst_full_over_blend"] = (full["mse"] / full["blend_mse"]).max()
    return row


def synthetic_figures(table: pd.DataFrame) -> Iterator[Figure]:
    slopes = table["true_innovation_variance"]
    # A clip that gets no value counts as the worst of misses.
    misses = 100 * (table["innovation_variance"] / slopes - 1).abs().fillna(np.inf)
    noise_misses = (table["basic_noise"] - table["true_basic_noise"]).abs().fillna(np.inf)
    yield "miss of σq², median (%)", misses.median()
    yield "miss of σq², worst (%)", misses.max()
    yield "miss of σw², worst", noise_misses.max()
    yield "miss of σw² over max(0.6, σq²/4), worst", (noise_misses / (slopes / 4).clip(0.6)).max()
    yield "intervals that hold σq² (%)", 100 * table["holds_innovation_variance"].mean()
    yield "intervals that hold σw² (%)", 100 * table["holds_basic_noise"].mean()


def real_figures(table: pd.DataFrame) -> Iterator[Figure]:
    plain = table["plain_innovation_variance"].fillna(0)
    for version in ("panned", "noisy"):
        changes = (table[f"{version}_innovation_variance"].fillna(0) - plain).abs()
        shares = 100 * (changes / plain).where(changes >= SMALL_CHANGE, 0)
        yield f"change of σq² when {version}, median (%)", shares.median()
        yield f"change of σq² when {version}, worst (%)", shares.max()
    rises = table["noisy_basic_noise"].fillna(0) - table["plain_basic_noise"].fillna(0)
    yield "rise of σw² when noisy, least", rises.min()
    yield "rise of σw² when noisy, largest", rises.max()
    yield "clips that get a γ (%)", 100 * table["gamma"].notna().mean()
    yield "clips on which full beats blend (%)", 100 * (table["worst_full_over_blend"] < 1).mean()


def added_time_pct(lumas: list[Plane], size: tuple[int, int]) -> float:
    """Return the measurement's time on one core, over the rest of a default run's on all of its."""
    with tempfile.TemporaryDirectory() as name:
        video = write_clip(lumas, Path(name, "clip.y4m"), size, FRAMES)
        whole = CORES * run(video, "--out", Path(name, "out"), "--jobs", CORES).seconds
        scaled = list(read_video(video))
    start = time.perf_counter()
    frames: list[SearchedFrame] = []
    for number, luma in enumerate(scaled):
        frames = [*frames[-PAPER_MEMORY:], SearchedFrame.of(luma, frames[-1] if frames else None)]
        if len(frames) > PAPER_MEMORY:
            unexplained_errors(frames, number)
    own = time.perf_counter() - start
    return 100 * own / (whole - own)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="*", type=Path, help="videos, or folders of them")
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    try:
        videos = find_videos(given.clips, print) if given.clips else sample_clips()
        clips = {video.stem: list(read_video(video, frames=FRAMES)) for video in videos}
        synthetic = pd.DataFrame(synthetic_rows(clips))
        real = pd.DataFrame(real_row(*clip) for clip in clips.items())
        figures = [*synthetic_figures(synthetic), *real_figures(real)]
        for label, size in (("CIF", CIF), ("1080p", (1920, 1080))):
            share = added_time_pct(next(iter(clips.values())), size)
            figures.append((f"time added to a default run at {label} (%)", share))
    except McfrucError as error:
        parser.exit(1, f"Error: {error}\n")
    summary = pd.DataFrame(figures, columns=["figure", "value"])
    given.out.mkdir(parents=True, exist_ok=True)
    for name, table in {"synthetic": synthetic, "real": real, "summary": summary}.items():
        table.to_csv(given.out / f"parameters_{name}.csv", index=False, float_format="%.4g")
    print(summary.round(2).to_string(index=False))


if __name__ == "__main__":
    main()
