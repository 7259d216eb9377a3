"""Sound of any codec, rate and number of channels reaches each output container."""

import av
import numpy as np
import pytest

import mcfruc
from sound_tracks import PITCH, SECONDS, TRACKS, save_with_sound

ENDINGS = (".mp4", ".mov", ".mkv", ".webm")


def heard(path, track):
    """Return a track's number of channels, and its first channel's pitch and length in seconds."""
    with av.open(path) as container:
        frames = list(container.decode(audio=track))
    first = frames[0]
    channels = first.layout.nb_channels
    kind = {"u8": "u1", "s16": "i2", "s32": "i4", "flt": "f4", "dbl": "f8"}[
        first.format.packed.name
    ]
    step = 1 if first.format.is_planar else channels
    parts = [np.frombuffer(frame.planes[0], kind, frame.samples * step)[::step] for frame in frames]
    samples = np.concatenate(parts).astype(float)
    pitch = np.abs(np.fft.rfft(samples - samples.mean(), 2 * first.rate)).argmax() / 2
    return channels, pitch, len(samples) / first.rate


def assert_sound_is_kept(source, tracks, ending):
    target, notices = source.with_name(f"out{ending}"), []
    mcfruc.upconvert_file(source, target, method="repeat", jobs=1, notify=notices.append)
    assert not [notice for notice in notices if "left out" in notice]
    for index, track in enumerate(tracks):
        channels, pitch, seconds = heard(target, index)
        assert channels >= av.AudioLayout(track[2]).nb_channels, track
        assert pitch == pytest.approx(PITCH, abs=3), track
        # Codecs pad the sound to whole packets, which are long at low rates.
        assert SECONDS - 0.1 < seconds < SECONDS + 0.35, track
    return [notice for notice in notices if " audio " in notice]


@pytest.mark.slow
@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("name", TRACKS)
def test_every_kind_of_sound_reaches_every_container(tmp_path, name, ending):
    assert_sound_is_kept(save_with_sound(tmp_path / name, TRACKS[name]), TRACKS[name], ending)


def test_only_the_track_that_the_container_refuses_is_converted(tmp_path):
    tracks = [("libmp3lame", 11025, "mono"), ("libmp3lame", 44100, "mono")]
    source = save_with_sound(tmp_path / "in.avi", tracks)
    (notice,) = assert_sound_is_kept(source, tracks, ".mp4")
    assert "mp3 audio does not fit the output's container, and is encoded again as aac" in notice
    with av.open(tmp_path / "out.mp4") as container:
        assert [track.codec.canonical_name for track in container.streams.audio] == ["aac", "mp3"]


def test_flac_reaches_mp4_which_ffmpeg_5_refuses_to_copy(tmp_path):
    tracks = [("flac", 44100, "stereo")]
    assert_sound_is_kept(save_with_sound(tmp_path / "in.mkv", tracks), tracks, ".mp4")


def test_sound_of_an_unknown_kind_is_named_and_the_rest_is_kept(tmp_path):
    source = save_with_sound(tmp_path / "in.mkv", [("ac3", 48000, "mono"), ("flac", 8000, "mono")])
    source.write_bytes(source.read_bytes().replace(b"A_AC3", b"A_XYZ"))
    notices = []
    mcfruc.upconvert_file(source, tmp_path / "out.mkv", method="repeat", notify=notices.append)
    assert "audio track 1 (of an unknown kind) is left out" in notices[0]
    assert heard(tmp_path / "out.mkv", 0) == pytest.approx((1, PITCH, SECONDS))
