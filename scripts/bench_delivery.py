"""What advice delivers: run the commands that it prints, and score their output."""

import argparse
import re
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np
import pandas as pd

from mcfruc.video.ffmpeg import ffmpeg_program

BUDGET_CRFS = (44, 32)
"""The budgets of a video are its rates at these CRFs: a poor picture, and a fair one."""
FILM_MINUTES = (3, 5, 7)
FILM_SIZE = "320x180"
FILM_FPS = 25
PIECE_SECONDS = (3, 60)
HEADLINE = re.compile(r"At \S+ kbit/s, (.+): expect (\S+) dB \((\S+) to (\S+)\)")
PLAIN_RATE_TOLERANCE = 0.01


class PlainEncode(NamedTuple):
    kbps: float
    psnr_db: float


def ffmpeg(folder: Path, *arguments: object) -> None:
    command = [ffmpeg_program(), "-v", "error", "-y", *map(str, arguments)]
    subprocess.run(command, cwd=folder, check=True)


def run(folder: Path, words: list[str]) -> str:
    if words[0] == "mcfruc":
        words = [sys.executable, "-m", *words]
    done = subprocess.run(
        words, cwd=folder, check=True, capture_output=True, text=True, stdin=subprocess.DEVNULL
    )
    return done.stdout


def lumas(path: Path) -> Iterator[np.ndarray]:
    with av.open(path) as container:
        for frame in container.decode(video=0):
            plane = frame.planes[0]
            rows = np.frombuffer(plane, np.uint8).reshape(plane.height, plane.line_size)
            yield rows[:, : plane.width].astype(np.float32)


def psnr(source: Path, output: Path) -> float:
    pairs = zip(lumas(source), lumas(output), strict=True)
    mse = np.mean([np.mean((first - second) ** 2) for first, second in pairs])
    return float(10 * np.log10(255**2 / mse))


def seconds_of(path: Path) -> float:
    with av.open(path) as container:
        frames = sum(1 for packet in container.demux(video=0) if packet.size)
        return frames / float(container.streams.video[0].guessed_rate)


def kbps(path: Path, seconds: float) -> float:
    with av.open(path) as container:
        return 8 * sum(packet.size for packet in container.demux(video=0)) / seconds / 1000


def budgets(video: Path, folder: Path) -> Iterator[float]:
    for crf in BUDGET_CRFS:
        ffmpeg(folder, "-i", video, "-an", "-preset", "veryfast", "-crf", crf, "quick.mkv")
        yield float(f"{kbps(folder / 'quick.mkv', seconds_of(video)):.2g}")


def plain_psnr_at(video: Path, rate: float, folder: Path) -> float:
    """Return the PSNR of the two-pass encode of every frame that a user would make without advice.

    x264 misses its target on a clip. So the target is corrected once, and the PSNR at `rate` is
    read off the straight line through both encodes, against the logarithm of the rate.
    """
    reading = "-reinit_filter", 0, "-i", video, "-an", "-fps_mode", "passthrough"
    seconds = seconds_of(video)
    coded = folder / "plain.mkv"

    def second_pass(target: int) -> PlainEncode:
        ffmpeg(folder, *reading, "-c:v", "libx264", "-b:v", f"{target}k", "-pass", 2, coded)
        return PlainEncode(kbps(coded, seconds), psnr(video, coded))

    target = max(round(rate), 1)
    ffmpeg(folder, *reading, "-c:v", "libx264", "-b:v", f"{target}k", "-pass", 1, coded)
    first = second_pass(target)
    corrected = max(round(target * rate / first.kbps), 1)
    if abs(first.kbps / rate - 1) <= PLAIN_RATE_TOLERANCE or corrected == target:
        return first.psnr_db
    second = second_pass(corrected)
    if second.kbps == first.kbps:  # x264 can spend no less.
        return first.psnr_db
    slope = (second.psnr_db - first.psnr_db) / np.log(second.kbps / first.kbps)
    return float(second.psnr_db + slope * np.log(rate / second.kbps))


def follow_advice(video: Path, budget: float, folder: Path) -> dict[str, object]:
    """Take advice, type the commands that end it, and score the last file that they make."""
    options = ["--fast", "--colour", "--kbps", f"{budget:g}", "--out", "."]
    printed = run(folder, ["mcfruc", "advise", str(video), *options])
    headline, *commands = printed.strip().split("\n\n")[-1].splitlines()
    promise = HEADLINE.match(headline)
    assert promise, printed
    for command in commands:
        run(folder, shlex.split(command))
    winner = pd.read_csv(folder / "advice.csv").query("winner").iloc[0]
    coded = folder / f"{video.stem}_{budget:g}k.mkv"
    shown = folder / f"{video.stem}_restored.mkv" if winner["factor"] > 1 else coded
    seconds = seconds_of(video)
    row = {
        "video": video.stem,
        "seconds": seconds,
        "budget_kbps": budget,
        "factor": winner["factor"],
        "predicted_db": winner["psnr_at_budget_db"],
        "predicted_gain_db": winner["gain_db"],
        "promised_db": float(promise[2]),
        "low_db": float(promise[3]),
        "high_db": float(promise[4]),
        "delivered_db": psnr(video, shown),
        "delivered_kbps": kbps(coded, seconds),
    }
    if winner["factor"] > 1:
        row["every_frame_db"] = plain_psnr_at(video, kbps(coded, seconds), folder)
    return row


def join_film(clips: list[Path], minutes: int, size: str, target: Path) -> Path:
    """Join pieces of random lengths. A piece that is longer than its clip repeats the clip."""
    folder, random = target.parent, np.random.default_rng(minutes)
    scaled = [folder / f"{clip.stem}_{size}.mp4" for clip in clips]
    for clip, copy in zip(clips, scaled, strict=True):
        if not copy.exists():
            filters = f"scale={size.replace('x', ':')},setsar=1,setpts=N/{FILM_FPS}/TB"
            coding = "-preset", "veryfast", "-crf", 16, "-pix_fmt", "yuv420p"
            ffmpeg(
                folder,
                "-i",
                clip,
                "-an",
                "-map_metadata",
                -1,
                "-vf",
                filters,
                "-r",
                FILM_FPS,
                *coding,
                copy,
            )
    pieces: list[int] = []
    while sum(seconds_of(scaled[number]) for number in pieces) < 60 * minutes:
        number = int(random.integers(len(scaled)))
        length = np.exp(random.uniform(*np.log(PIECE_SECONDS)))
        pieces += [number] * max(round(length / seconds_of(scaled[number])), 1)
    for number, copy in enumerate(scaled):
        link = folder / f"piece{number}.mp4"
        link.unlink(missing_ok=True)
        link.hardlink_to(copy)
    (folder / "pieces.txt").write_text("".join(f"file piece{number}.mp4\n" for number in pieces))
    ffmpeg(folder, "-f", "concat", "-i", "pieces.txt", "-c", "copy", target)
    return target


def time_film(name: str, clips: list[Path], folder: Path) -> dict[str, object]:
    """Time advice for five minutes of 720p, and one encode of it with FFmpeg's defaults."""
    film = join_film(clips, 5, "1280x720", folder / "large.mp4")
    start = time.perf_counter()
    run(folder, ["mcfruc", "advise", str(film), "--fast", "--kbps", "150"])
    between = time.perf_counter()
    ffmpeg(folder, "-reinit_filter", 0, "-i", film, "-c:v", "libx264", "plain.mkv")
    return {
        "film": name,
        "film_s": seconds_of(film),
        "advice_s": between - start,
        "encode_s": time.perf_counter() - between,
    }


def time_films(clips: list[Path], folder: Path) -> pd.DataFrame:
    """Time an even film and an uneven one, since the second takes more checks."""
    rows = [
        time_film(f"even: the clip {clips[0].stem}, repeated", clips[:1], folder),
        time_film(f"uneven: joined from {len(clips)} clips", clips, folder),
    ]
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", nargs="+", type=Path, help="8-bit 4:2:0 videos in containers")
    cases = ["clips", "films", "time"]
    parser.add_argument("--cases", nargs="+", choices=cases, default=cases)
    parser.add_argument("--out", type=Path, default=Path("results/bench"))
    given = parser.parse_args()
    clips = [clip.absolute() for clip in given.clips]
    given.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        videos = list(clips) if "clips" in given.cases else []
        for minutes in FILM_MINUTES if "films" in given.cases else ():
            videos.append(join_film(clips, minutes, FILM_SIZE, folder / f"film{minutes}.mp4"))
        rows = []
        for video in videos:
            for budget in budgets(video, folder):
                with tempfile.TemporaryDirectory() as own_folder:
                    rows.append(follow_advice(video, budget, Path(own_folder)))
                print(rows[-1], flush=True)
                pd.DataFrame(rows).round(3).to_csv(given.out / "advice_delivery.csv", index=False)
        if "time" in given.cases:
            time_films(clips, folder).round(1).to_csv(given.out / "advice_film.csv", index=False)


if __name__ == "__main__":
    main()
