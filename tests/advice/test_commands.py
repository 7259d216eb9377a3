"""Advice from the user's end: run the commands that it prints, and score what they make."""

import os
import re
import shlex
import shutil
import subprocess
from dataclasses import dataclass
from itertools import pairwise

import av
import cv2
import numpy as np
import pytest

from mcfruc import read_video
from mcfruc.codec.encoders import ENCODERS
from mcfruc.jobs.advise.commands import format_command
from sound_tracks import SECONDS, TRACKS, save_with_sound
from support import COMMAND, cli, ffmpeg, real_lumas, save_y4m

pytestmark = pytest.mark.slow

FRAMES = 50
"""It is even, so that the last frame is one that D = 2 drops."""
LOSSLESS = ("-c:v", "libx264", "-qp", 0)
YUV = ("-pix_fmt", "yuv420p")


def pan(frames=FRAMES, size=(96, 64)):
    """A slow pan, of which it pays to drop frames."""
    scene, (width, height) = real_lumas(1, None, 160, "bikes")[0], size
    places = (100 + abs(time % 800 - 400) // 2 for time in range(frames))
    return np.array([scene[60 : 60 + height, x : x + width] for x in places])


@dataclass
class Case:
    name: str
    """The video's file name."""
    coding: tuple = YUV
    """FFmpeg's options that make it from grey frames."""
    options: tuple = ("--kbps", 7.5)
    lumas: object = pan
    depth: int = 8
    drops_frames: bool | None = None
    """What the advice must be, where the case depends on that."""
    spends_budget: bool = True
    shrinks: bool = False


def with_encoder(name, *options):
    return ("--encoder", name, "--kbps", 20, *options)


def odd_pan():
    return pan(size=(91, 71))


CASES = {
    "restore": Case("a.y4m", drops_frames=True),
    "every frame": Case(
        "a.y4m", options=("--kbps", 150), lumas=lambda: real_lumas(FRAMES), drops_frames=False
    ),
    "full range": Case("a.mp4", ("-pix_fmt", "yuvj420p", *LOSSLESS), drops_frames=True),
    "grey in vp9": Case("a.y4m", ("-pix_fmt", "gray"), with_encoder("vp9")),
    "grey of odd size": Case("a.avi", ("-c:v", "ffv1", "-pix_fmt", "gray"), lumas=odd_pan),
    "full range of odd size": Case(
        "a.mkv", ("-c:v", "ffv1", *YUV, "-color_range", "pc"), lumas=odd_pan
    ),
    "4:1:1": Case("a.avi", ("-c:v", "ffv1", "-pix_fmt", "yuv411p")),
    "RGB": Case("a.nut", ("-c:v", "rawvideo", "-pix_fmt", "rgb24")),
    "10 bits": Case(
        "a.mkv", ("-pix_fmt", "yuv420p10le", *LOSSLESS), ("--kbps", 10, "--depth", 10), depth=10
    ),
    "10 bits as 8": Case("a.mov", ("-pix_fmt", "yuv422p10le", *LOSSLESS)),
    "raw": Case("a_91x71_30fps.yuv", ("-f", "rawvideo", *YUV), lumas=odd_pan),
    "MPEG-TS": Case("a.ts", (*YUV, *LOSSLESS)),
    "WebM": Case("a.webm", (*YUV, "-lossless", 1)),
    "awkward name": Case('-my "best" film\'s $take: 1%d.mp4', (*YUV, *LOSSLESS)),
    "own method": Case(
        "a.y4m", options=("--kbps", 8, "--method", "mine.py:mean"), drops_frames=True
    ),
    "lowest rate": Case(
        "a.y4m", options=("--min-psnr", 15), lumas=lambda: real_lumas(37), spends_budget=False
    ),
    "still": Case(
        "a.y4m",
        options=("--kbps", 4),
        lumas=lambda: real_lumas(1).repeat(337, 0),
        spends_budget=False,
    ),
    "slides": Case(
        "a.y4m",
        options=("--kbps", 20),
        lumas=lambda: real_lumas(120, (96, 64))[::30].repeat(100, 0),
        spends_budget=False,
    ),
    "frequent I-frames": Case("a.y4m", options=with_encoder("hls=x264:g=10")),
    **{
        name: Case("a.y4m", options=with_encoder(name))
        for name, each in ENCODERS.items()
        if each.highest_crf
    },
}


def soft(size=(192, 144)):
    """A blurred scene in quick motion, which is best coded small."""
    return np.array([cv2.resize(luma, size) for luma in real_lumas(FRAMES)[:, ::4, ::4]])


def shrunk(name, coding=YUV, *options, lumas=soft, **more):
    options = ("--kbps", 30, "--scales", 0.5, *options)
    return Case(name, coding, options, lumas, shrinks=True, **more)


CASES |= {
    "shrunk": shrunk("a.y4m"),
    "shrunk, every frame": shrunk("a.y4m", YUV, "--factors", 1, drops_frames=False),
    "shrunk from an odd size": shrunk("a.y4m", lumas=lambda: soft((191, 143))),
    "shrunk grey": shrunk("a.y4m", ("-pix_fmt", "gray")),
    "shrunk full range": shrunk("a.mp4", ("-pix_fmt", "yuvj420p", *LOSSLESS)),
    "shrunk RGB": shrunk("a.nut", ("-c:v", "rawvideo", "-pix_fmt", "rgb24")),
    "shrunk in 10 bits": shrunk(
        "a.mkv", ("-pix_fmt", "yuv420p10le", *LOSSLESS), "--depth", 10, depth=10
    ),
    "shrunk by x265": shrunk("a.y4m", YUV, "--encoder", "x265", "--keyint", 1),
    "shrunk grey in vp9": shrunk("a.y4m", ("-pix_fmt", "gray"), "--encoder", "vp9"),
}
WITH_ONE_FFMPEG = ("still", "slides", "own method", "shrunk, every frame", "shrunk by x265")
WITH_DEBIAN = [name for name in CASES if name not in WITH_ONE_FFMPEG]


def commands_of(paragraph):
    return [shlex.split(line) for line in paragraph.splitlines()[1:]]


def run(commands, folder):
    for program, *words in commands:
        command = [*(COMMAND if program == "mcfruc" else [program]), *words]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
        assert done.returncode == 0, done.stderr.decode()


@dataclass
class Followed:
    printed: str
    notices: str
    coded: object
    shown: object
    """The file that the viewer sees: the restored one, or else the coded one."""

    @property
    def promise(self):
        """The budget, the PSNR, and the two ends of its interval."""
        found = re.search(r"At (\S+) kbit/s, .*: expect (\S+) dB \((\S+) to (\S+)\)", self.printed)
        return [float(number) for number in found.groups()]


def follow(source, *options):
    """Take advice, and run the commands that it ends in."""
    folder = source.parent
    done = cli("advise", "--fast", "--factors", 2, *options, "--", source.name, cwd=folder)
    assert done.returncode == 0, done.stderr
    run(commands_of(done.stdout.split("\n\n")[-1]), folder)
    (coded,) = folder.glob("*k.mkv")
    return Followed(done.stdout, done.stderr, coded, next(folder.glob("*_restored.mkv"), coded))


def psnr(originals, path, depth=8):
    shown = read_video(path, depth=depth)
    assert len(shown) == len(originals)
    errors = shown[:, : originals.shape[1], : originals.shape[2]] - originals.astype(float)
    return 10 * np.log10((255 << depth - 8) ** 2 / np.mean(errors**2))


def packets(path):
    with av.open(f"file:{path}") as container:
        return [(each.size, each.is_keyframe) for each in container.demux(video=0) if each.size]


def kbps(path, frames):
    return 8 * sum(size for size, _ in packets(path)) / (frames / 30) / 1000


def make(folder, case):
    grey = save_y4m(folder / "grey.y4m", case.lumas())
    ffmpeg("-i", grey, *case.coding, f"file:{folder / case.name}")
    return folder / case.name


def check_promise(folder, case):
    (folder / "mine.py").write_text("def mean(a, b, t):\n    return a * (1 - t) + b * t\n")
    source = make(folder, case)
    followed = follow(source, "--colour", *case.options)
    budget, _, low, high = followed.promise
    originals = read_video(source, depth=case.depth)
    assert low <= psnr(originals, followed.shown, case.depth) <= high
    if case.drops_frames is not None:
        assert (len(packets(followed.coded)) < len(originals)) == case.drops_frames
    if case.shrinks:
        assert read_video(followed.coded).shape[1:] == (72, 96)
        assert read_video(followed.shown).shape == originals.shape
    if case.spends_budget:
        assert kbps(followed.coded, len(originals)) == pytest.approx(budget, rel=0.1)


@pytest.mark.parametrize("name", CASES)
def test_the_commands_deliver_the_promise(tmp_path, name):
    check_promise(tmp_path, CASES[name])


@pytest.mark.programs("ffmpeg")
@pytest.mark.parametrize("name", WITH_DEBIAN)
def test_they_deliver_it_with_the_systems_ffmpeg(tmp_path, monkeypatch, name):
    monkeypatch.setenv("MCFRUC_FFMPEG", shutil.which("ffmpeg"))
    check_promise(tmp_path, CASES[name])


def test_commands_that_fall_short_of_the_least_psnr_say_so(tmp_path):
    coloured = "format=yuv444p,geq=lum='p(X,Y)':cb='lum(W-X,Y)':cr='lum(X,H-Y)'"
    source = make(tmp_path, Case("a.y4m", ("-vf", coloured, *YUV), lumas=lambda: real_lumas(37)))
    followed = follow(source, "--min-psnr", 32)
    shortfall = re.search(r"fall (\S+) dB short of 32 dB. Add --colour", followed.printed)[1]
    assert psnr(read_video(source), followed.shown) == pytest.approx(32 - float(shortfall), abs=0.3)


def test_a_banner_that_takes_many_of_the_bits_is_named(tmp_path):
    source = make(tmp_path, CASES["restore"])
    followed = follow(source, "--kbps", 7.5)
    banner = re.search(rb"x264 - core [^\0]+", followed.coded.read_bytes())[0]
    track_bytes = sum(size for size, _ in packets(followed.coded))
    percent = int(re.search(r"its settings takes (\d+)% of the bits", followed.printed)[1])
    assert percent == pytest.approx(100 * len(banner) / track_bytes, abs=3)
    detailed = save_y4m(tmp_path / "detailed.y4m", real_lumas(FRAMES))
    with_many_bits = cli("advise", detailed, "--fast", "--kbps", 150, cwd=tmp_path)
    assert "At 150 kbit/s" in with_many_bits.stdout
    assert "its settings takes" not in with_many_bits.stdout


def test_the_figures_for_a_player_are_true(tmp_path):
    source = make(tmp_path, CASES["restore"])
    followed, originals = follow(source, "--kbps", 7.5), read_video(source)
    repeated = read_video(followed.coded).repeat(2, axis=0) - originals.astype(float)
    in_player = float(re.search(r"repeats frames, and shows (\S+) dB", followed.printed)[1])
    assert 10 * np.log10(255**2 / np.mean(repeated**2)) == pytest.approx(in_player, abs=0.3)
    assert "by at least 100 ms" in followed.printed  # `curved` waits for two key frames.


def test_the_command_for_constant_quality_delivers_its_own_promise(tmp_path):
    source = make(tmp_path, Case("a.y4m", lumas=lambda: real_lumas(120)))
    paragraph = follow(source, "--kbps", 150).printed.split("\n\n")[-2]
    promised = re.search(r"gives (\S+) dB at (\S+) kbit/s", paragraph)
    run(commands_of(paragraph), tmp_path)
    (coded,) = tmp_path.glob("*_crf*.mkv")
    assert psnr(read_video(source), coded) == pytest.approx(float(promised[1]), abs=0.1)
    assert kbps(coded, 120) == pytest.approx(float(promised[2]), rel=0.02)


def shape_on_screen(path):
    with av.open(f"file:{path}") as container:
        stream = container.streams.video[0]
        return stream.width / stream.height * float(stream.sample_aspect_ratio or 1)


@pytest.mark.parametrize(
    ("pixel_aspect", "rotation", "shape"),
    [("0", 0, 4 / 3), ("4/3", 0, 16 / 9), ("1", 90, 3 / 4), ("4/3", 90, 9 / 16)],
)
def test_a_shrunk_picture_keeps_its_shape_on_screen(tmp_path, pixel_aspect, rotation, shape):
    coding = ("-vf", f"setsar={pixel_aspect}", *YUV, *LOSSLESS)
    source = tmp_path / "turned.mp4"
    upright = make(tmp_path, Case("a.mp4", coding, lumas=soft))
    ffmpeg("-display_rotation", rotation, "-i", upright, "-c", "copy", source)
    followed = follow(source, "--kbps", 20, "--scales", 0.41)
    originals = read_video(source)
    assert sorted(read_video(followed.coded).shape[1:]) == [60, 78]  # These sides are not 3 to 4.
    _, _, low, high = followed.promise
    assert low <= psnr(originals, followed.shown) <= high
    shapes = [shape_on_screen(followed.coded), shape_on_screen(followed.shown)]
    assert shapes == pytest.approx([shape, shape], rel=1e-4)


def test_an_ordinary_player_gets_its_own_commands_and_promise(tmp_path):
    lumas = np.array([cv2.resize(luma, (192, 128)) for luma in pan()])
    source = make(tmp_path, Case("a.y4m", lumas=lambda: lumas))
    followed = follow(source, "--kbps", 7, "--scales", 0.5, "--colour")
    (paragraph,) = (text for text in followed.printed.split("\n\n") if text.startswith("For an o"))
    low, high = re.search(r"every frame at 96x64: .*\((\S+) to (\S+)\)", paragraph).groups()
    run(commands_of(paragraph)[:-1], tmp_path)
    # FFmpeg enlarges it, as a player would.
    enlarged = tmp_path / "enlarged.y4m"
    ffmpeg("-i", tmp_path / "a_7k_player.mkv", "-vf", "scale=192:128:flags=lanczos", enlarged)
    assert float(low) <= psnr(read_video(source), enlarged) <= float(high)
    assert len(packets(followed.coded)) == FRAMES // 2


def test_a_film_is_shrunk_and_its_commands_deliver_the_promise(tmp_path):
    clip = soft((128, 96))
    lumas = np.concatenate([clip, clip[::-1]] * 21)
    source = make(tmp_path, Case("a.mp4", (*YUV, "-crf", 10, "-g", 50), lumas=lambda: lumas))
    followed = follow(source, "--kbps", 12, "--scales", 0.5)
    assert "scenes are sampled" in followed.notices
    assert read_video(followed.coded, frames=1).shape[1:] == (48, 64)
    budget, _, low, high = followed.promise
    assert low <= psnr(read_video(source), followed.shown) <= high
    assert kbps(followed.coded, len(lumas)) == pytest.approx(budget, rel=0.1)


def test_the_selected_frames_are_the_ones_that_are_coded(tmp_path):
    source = make(tmp_path, Case("a.mp4", (*YUV, *LOSSLESS), lumas=lambda: pan(80)))
    followed = follow(source, "--kbps", 9, "--start", 11, "--frames", 50, "--crop", "80x48")
    _, _, low, high = followed.promise
    assert low <= psnr(read_video(source)[11:61, 8:56, 8:88], followed.shown) <= high


@pytest.mark.parametrize("encoder", [name for name, e in ENCODERS.items() if e.highest_crf])
def test_keyint_counts_seconds(tmp_path, encoder):
    source = make(tmp_path, Case("a.y4m", lumas=lambda: pan(130)))
    followed = follow(source, "--kbps", 12, "--keyint", 1, "--encoder", encoder)
    made = packets(followed.coded)
    intra = [index for index, (_, is_intra) in enumerate(made) if is_intra]
    frames_per_second = 15 if followed.shown != followed.coded else 30
    # An open GOP stores its I-frame before the B-frames that it follows.
    assert [b - a for a, b in pairwise(intra)] == pytest.approx([frames_per_second] * 4, abs=4)


def test_the_measured_video_track_is_the_one_that_is_coded(tmp_path):
    grey, source = save_y4m(tmp_path / "grey.y4m", pan()), tmp_path / "two.ts"
    other = "-f", "lavfi", "-i", "testsrc=s=160x120:r=30:d=1"
    ffmpeg("-i", grey, *other, "-map", 0, "-map", 1, *YUV, *LOSSLESS, source)
    followed = follow(source, "--kbps", 20)
    _, _, low, high = followed.promise
    assert low <= psnr(read_video(source), followed.shown) <= high


@pytest.mark.parametrize(
    "ffmpeg_name", ["", pytest.param("ffmpeg", marks=pytest.mark.programs("ffmpeg"))]
)
@pytest.mark.parametrize(
    "options", [("--kbps", 12), ("--kbps", 8, "--scales", 0.5), ("--kbps", 100, "--start", 4)]
)
def test_a_film_whose_colour_tags_change_delivers_the_promise(
    tmp_path, monkeypatch, options, ffmpeg_name
):
    lumas = np.array([cv2.resize(luma, (192, 128)) for luma in pan()])
    source = tmp_path / "joined.264"
    # The first part has an odd length, so the second starts on a frame that D = 2 drops.
    for matrix, part in (("bt709", lumas[:15]), ("bt470bg", lumas[15:])):
        grey, coded = save_y4m(tmp_path / "grey.y4m", part), tmp_path / f"{matrix}.264"
        green = f"format=yuv420p,lutyuv=u=90:v=90,setparams=colorspace={matrix}"
        ffmpeg("-y", "-i", grey, "-vf", green, *LOSSLESS, coded)
        with source.open("ab") as file:
            file.write(coded.read_bytes())
    if ffmpeg_name:
        monkeypatch.setenv("MCFRUC_FFMPEG", shutil.which(ffmpeg_name))
    followed = follow(source, "--colour", *options)
    start = options[-1] if "--start" in options else 0
    _, _, low, high = followed.promise
    assert low <= psnr(read_video(source)[start:], followed.shown) <= high


CAMCORDER = {"camera.m2ts": [("pcm_bluray", 48000, "stereo")]}


@pytest.mark.parametrize(
    "ffmpeg_name", ["", pytest.param("ffmpeg", marks=pytest.mark.programs("ffmpeg"))]
)
@pytest.mark.parametrize(("name", "tracks"), (TRACKS | CAMCORDER).items())
def test_all_sound_is_kept(tmp_path, monkeypatch, name, tracks, ffmpeg_name):
    moving = f"testsrc=s=64x64:r=25:d={SECONDS}"
    source = save_with_sound(tmp_path / name, tracks, moving)
    if ffmpeg_name:
        monkeypatch.setenv("MCFRUC_FFMPEG", shutil.which(ffmpeg_name))
    with av.open(follow(source, "--kbps", 30).shown) as container:
        assert len(container.streams.audio) == len(tracks)


def test_a_variable_rate_is_refused_with_a_command_that_makes_it_constant(tmp_path):
    times = "settb=1/600,setpts='if(lt(N,30),N*10,300+(N-30)*40)'"
    clock = "-vf", times, "-fps_mode", "vfr", "-enc_time_base", "1/600"
    source = make(tmp_path, Case("a.mp4", (*clock, *YUV, *LOSSLESS)))
    done = cli("advise", source, "--fast", "--kbps", 10)
    assert done.returncode == 2
    words = re.search(r"`(mcfruc upconvert .*?)`", " ".join(done.stderr.split()))[1].split()
    run([[str(source) if word == "IN" else word for word in words]], tmp_path)
    followed = follow(tmp_path / "OUT.mkv", "--kbps", 10)
    _, _, low, high = followed.promise
    assert low <= psnr(read_video(tmp_path / "OUT.mkv"), followed.shown) <= high


@pytest.mark.parametrize("encoder", ["x264", "x265"])
def test_a_film_is_sampled_and_its_commands_deliver_the_promise(tmp_path, encoder):
    talk = real_lumas(120, (96, 64))
    lumas = np.concatenate([pan(900), *[talk, talk[::-1]] * 3, pan(500)])
    source = make(tmp_path, Case("a.mp4", (*YUV, "-crf", 10, "-g", 50), lumas=lambda: lumas))
    followed = follow(source, "--kbps", 12, "--encoder", encoder)
    assert "6 scenes are sampled: 222 of its 2120 frames" in followed.notices
    budget, _, low, high = followed.promise
    assert high - low < 2
    assert low <= psnr(read_video(source), followed.shown) <= high
    assert kbps(followed.coded, len(lumas)) == pytest.approx(budget, rel=0.1)
    *_, untried, advised = followed.printed.split("\n\n")
    assert "crf" in advised.splitlines()[1]  # The promise comes from such an encode.
    if encoder == "x264":
        run(commands_of(untried), tmp_path)
        assert kbps(tmp_path / "a_12k_exact.mkv", len(lumas)) == pytest.approx(budget, rel=0.1)
    else:  # Its two passes spend 13% too much on this film.
        assert "_exact" not in followed.printed


def test_commands_are_quoted_for_the_systems_shell(monkeypatch):
    command = ["ffmpeg", "-i", "it's mine.mp4"]
    assert shlex.split(format_command(command)) == command
    with monkeypatch.context() as patch:
        patch.setattr(os, "name", "nt")
        on_windows = format_command(command)
    assert on_windows == 'ffmpeg -i "it\'s mine.mp4"'
