"""What a source holds is kept, or named in a notice."""

import av
import numpy as np
import pytest

import mcfruc
from mcfruc.video.opening import open_with_hints
from support import ffmpeg, read_lumas, real_lumas, save_y4m, ten_bits

PICTURE = ("-f", "lavfi", "-i", "testsrc2=s=96x64:d=0.2")


def convert(source, ending, **options):
    """Upconvert the source, and return the output's path and the notices as one text."""
    target, notices = source.with_name(f"out.{ending}"), []
    mcfruc.upconvert_file(source, target, method="blend", jobs=1, notify=notices.append, **options)
    return target, "\n".join(notices)


def as_shown(path):
    data = ffmpeg("-i", path, "-frames:v", 1, "-pix_fmt", "rgb24", "-f", "rawvideo", "-").stdout
    return np.frombuffer(data, np.uint8).reshape(-1, 3).astype(int)


def ffmpeg_log(path):
    """Return FFmpeg's log of reading the file, which alone gives the chroma location."""
    return ffmpeg("-v", "verbose", "-i", path, "-f", "null", "-").stderr.decode(errors="replace")


@pytest.mark.parametrize(
    ("layout", "channels"), [("5.1(side)", 6), ("2.1", 3), ("4.0", 4), ("7.1(wide)", 8)]
)
def test_opus_keeps_every_channel_apart(tmp_path, layout, channels):
    # Low, because the channel for bass holds nothing higher.
    pitches = range(40, 40 + 10 * channels, 10)
    tones = "|".join(f"sin(2*PI*{pitch}*t)/4" for pitch in pitches)
    sound = ("-f", "lavfi", "-i", f"aevalsrc='{tones}':c='{layout}':s=48000:d=1")
    ffmpeg(*PICTURE, *sound, "-c:a", "flac", tmp_path / "in.mkv")
    target, notices = convert(tmp_path / "in.mkv", "webm")
    with av.open(target) as container:
        samples = np.hstack([frame.to_ndarray() for frame in container.decode(audio=0)])
    spectra = np.abs(np.fft.rfft(samples, 48000))
    assert sorted(spectra.argmax(1)[spectra.max(1) > 1000]) == list(pitches)
    assert ("not their places" in notices) == (layout == "7.1(wide)")


@pytest.mark.parametrize("ending", ["mp4", "webm"])
@pytest.mark.parametrize(
    ("name", "pix_fmt", "colour"), [("in.avi", "gray", "202020"), ("in.nut", "rgb24", "C83C28")]
)
def test_grey_and_rgb_look_the_same_in_420(tmp_path, name, pix_fmt, colour, ending):
    flat = f"color=0x{colour}:s=96x64:d=0.12,format=rgb24,format={pix_fmt}"
    ffmpeg("-f", "lavfi", "-i", flat, "-c:v", "rawvideo", tmp_path / name)
    target, _ = convert(tmp_path / name, ending)
    assert open_with_hints(target).chroma == "420"
    assert np.abs(as_shown(target) - list(bytes.fromhex(colour))).max() <= 3


def test_a_gif_becomes_420(tmp_path):
    ffmpeg(*PICTURE, tmp_path / "in.gif")
    assert open_with_hints(convert(tmp_path / "in.gif", "mp4")[0]).pix_fmt == "yuv420p"


def test_the_chroma_of_rgb_lies_where_the_tag_says(tmp_path):
    ramp = "color=s=16x16:d=0.08,format=gbrp,geq=r=16*Y:g=0:b=16*X,format=rgb24"
    ffmpeg("-f", "lavfi", "-i", ramp, "-c:v", "rawvideo", tmp_path / "in.nut")
    target, _ = convert(tmp_path / "in.nut", "mp4", crf=0)
    given, made = (next(open_with_hints(path).pictures()) for path in (tmp_path / "in.nut", target))
    for full, halved in zip(given[1:], made[1:], strict=True):
        left = (full[::2, ::2] / 2 + full[1::2, ::2] / 2)[:, 1:]
        assert halved[:, 1:] == pytest.approx(left, abs=1)
    assert "left)" in ffmpeg_log(target)


def light_levels(path):
    with av.open(path) as container:
        data = next(container.decode(video=0)).side_data
        return [bytes(data[kind]) for kind in ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")]


@pytest.fixture
def hdr(tmp_path):
    display = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(40000000,50)"
    tags = "setparams=color_primaries=bt2020:color_trc=smpte2084:colorspace=bt2020nc"
    coding = ("-x264-params", f"chromaloc=2:mastering-display={display}:cll=3000,400")
    ffmpeg(*PICTURE, "-vf", f"format=yuv420p10le,{tags}", *coding, tmp_path / "hdr.h264")
    return tmp_path / "hdr.h264"


@pytest.mark.parametrize("ending", ["mp4", "mkv"])
def test_hdr_keeps_its_light_levels_chroma_location_and_depth(hdr, ending):
    target, notices = convert(hdr, ending)
    for fact in ("yuv420p10le", "bt2020nc/bt2020/smpte2084", "topleft)"):
        assert fact in ffmpeg_log(target)
    assert light_levels(target) == light_levels(hdr)
    assert not notices


def test_what_y4m_and_webm_lose_of_hdr_is_named(hdr):
    target, notices = convert(hdr, "y4m", depth=8)
    for name in ("colorspace=bt2020nc", "color_trc=smpte2084", "display, MaxCLL", "rounded to 8"):
        assert name in notices
    assert open_with_hints(target).chroma_siting == "paldv"
    assert "chroma_sample_location=topleft" in convert(hdr, "y4m")[1]
    assert "mastering display and MaxCLL" in convert(hdr, "webm")[1]


@pytest.mark.parametrize("ending", ["y4m", "mkv"])
def test_ten_bits_are_kept(tmp_path, ending):
    lumas = ten_bits(real_lumas(3, (48, 32)))
    source = save_y4m(tmp_path / "in.y4m", lumas, "F25:1 Cmono10")
    target, notices = convert(source, ending, crf=None if ending == "y4m" else 0)
    made = np.stack([picture[0] for picture in open_with_hints(target, depth=10).pictures()])
    assert open_with_hints(target).bit_depth == 10
    assert np.array_equal(made[::2], lumas)
    assert np.abs(made[1::2] - (lumas[1:] + lumas[:-1]) / 2).mean() < 0.5
    assert not notices


def test_ten_bits_in_411_are_refused_with_the_depth_that_works(tmp_path):
    source = tmp_path / "in.y4m"
    source.write_bytes(b"YUV4MPEG2 W16 H16 F25:1 C411p10\n" + (b"FRAME\n" + b"\0\2" * 384) * 2)
    with pytest.raises(mcfruc.InputError, match=r"4:1:1 cannot be written in 10 bits.*`depth=8`"):
        convert(source, "y4m")
    assert read_lumas(convert(source, "y4m", depth=8)[0]).tolist() == [[[128] * 16] * 16] * 3


def test_a_higher_crf_gives_a_smaller_file(tmp_path):
    source = save_y4m(tmp_path / "in.y4m", real_lumas(4))
    for ending in ("mp4", "webm"):
        sizes = [convert(source, ending, crf=crf)[0].stat().st_size for crf in (None, 45)]
        assert sizes[0] > 2 * sizes[1]


@pytest.fixture
def film(tmp_path):
    (chapters := tmp_path / "chapters.txt").write_text(
        ";FFMETADATA1\ntitle=Film\n[CHAPTER]\nTIMEBASE=1/1000\nSTART=0\nEND=200\ntitle=One\n"
    )
    (words := tmp_path / "words.srt").write_text("1\n00:00:00,080 --> 00:00:00,160\nHello\n")
    tags = ("-metadata:s:v", "stereo_mode=left_right", "-metadata:s:s", "language=fra")
    font = ("-attach", chapters, "-metadata:s:t", "mimetype=font/ttf")
    inputs = (*PICTURE, "-i", chapters, "-i", words, "-map_metadata", 1)
    ffmpeg(*inputs, "-c:s", "copy", *tags, *font, tmp_path / "film.mkv")
    return tmp_path / "film.mkv"


@pytest.mark.parametrize("ending", ["mkv", "webm", "mp4"])
def test_title_and_chapters_are_kept_and_the_rest_is_kept_or_named(film, ending):
    target, notices = convert(film, ending)
    with av.open(target) as container:
        assert container.metadata["title"] == "Film"
        assert [chapter["metadata"]["title"] for chapter in container.chapters()] == ["One"]
        stereo_mode = container.streams.video[0].metadata.get("stereo_mode")
        kinds = [stream.type for stream in container.streams]
    assert (stereo_mode == "left_right") != ("stereo mode" in notices) == (ending == "mp4")
    assert ("subtitle" in kinds) != ("subrip subtitles" in notices) == (ending != "mkv")
    assert ("attachment" in kinds) != ("attachments" in notices) == (ending != "mkv")
    assert open_with_hints(target).pixel_aspect == open_with_hints(film).pixel_aspect


def test_subtitles_keep_their_words_time_and_language(film):
    with av.open(convert(film, "mkv", to_fps=60)[0]) as container:
        assert container.streams.subtitles[0].language == "fra"
        cues = [
            (bytes(p), float(p.pts * p.time_base)) for p in container.demux(subtitles=0) if p.size
        ]
    assert cues == [(b"Hello", 0.08)]


def test_y4m_and_slow_motion_name_what_they_leave_out(film):
    lost = "its subtitles, chapters, title, attachments, stereo mode (left_right)."
    assert lost in convert(film, "y4m")[1]
    target, notices = convert(film, "mkv", slow_motion=True)
    assert "Slow motion leaves out its subtitles, chapters." in notices
    with av.open(target) as container:
        assert (container.chapters(), container.streams.subtitles) == ([], ())


@pytest.mark.parametrize(
    ("name", "coding", "lost"),
    [
        ("in.mov", ("-pix_fmt", "rgba", "-c:v", "png"), "alpha channel"),
        ("in.mkv", ("-pix_fmt", "yuva420p", "-c:v", "ffv1"), "alpha channel"),
        ("in.webm", ("-pix_fmt", "yuva420p", "-c:v", "libvpx-vp9"), "alpha channel"),
        ("in.y4m", ("-pix_fmt", "yuva444p", "-strict", -1), "alpha channel"),
        ("%d.png", ("-pix_fmt", "rgba"), "alpha channel"),
        ("in.mov", ("-timecode", "01:00:00:00"), "data tracks"),
        ("in.mov", ("-pix_fmt", "pal8", "-c:v", "png"), None),
        ("in.mov", ("-pix_fmt", "rgb24", "-c:v", "png"), None),
    ],
)
def test_alpha_and_data_tracks_are_named(tmp_path, name, coding, lost):
    (folder := tmp_path / "source").mkdir()
    ffmpeg(*PICTURE, *coding, folder / name)
    notices = convert(folder if "%" in name else folder / name, "y4m")[1]
    assert f"Left out: its {lost}" in notices if lost else "Left out" not in notices


def test_the_film_is_converted_and_not_the_cover_before_it(tmp_path):
    graph = "color=s=32x32:d=0.04;testsrc2=s=96x64:d=0.2,setparams=range=tv;sine=d=0.2"
    coding = ("-c:v:0", "mjpeg", "-c:v:1", "libx264", "-x264-params", "chromaloc=2")
    ffmpeg("-filter_complex", graph, *coding, tmp_path / "in.mkv")
    target, notices = convert(tmp_path / "in.mkv", "mp4")
    assert read_lumas(target).shape == (9, 64, 96)
    assert "topleft)" in ffmpeg_log(target)
    assert "Left out: its further video tracks" in notices
