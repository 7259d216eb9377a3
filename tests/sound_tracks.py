"""Sound of many codecs, rates and layouts, for the commands that must keep it."""

import pytest
from imageio_ffmpeg import get_ffmpeg_exe

from support import ffmpeg

PITCH = 500
SECONDS = 0.5

# For each source container, its tracks: the encoder, the rate and the layout.
TRACKS = {
    "lossy.mkv": [
        ("aac", 7350, "mono"),
        ("aac", 96000, "7.1"),
        ("aac", 44100, "6.1"),
        ("ac3", 32000, "3.0(back)"),
        ("eac3", 48000, "5.1(side)"),
        ("dca", 44100, "5.0(side)"),
        ("mp2", 16000, "stereo"),
        ("libmp3lame", 8000, "mono"),
        ("libmp3lame", 22050, "stereo"),
        ("libopus", 12000, "quad"),
        ("libvorbis", 11025, "3.0"),
        ("wmav2", 22050, "stereo"),
        ("real_144", 8000, "mono"),
    ],
    "lossless.mkv": [
        ("flac", 192000, "7.1"),
        ("flac", 4000, "2.1"),
        ("alac", 88200, "4.0"),
        ("truehd", 48000, "5.1(side)"),
        ("mlp", 44100, "stereo"),
        ("wavpack", 37800, "mono"),
        ("wavpack", 384000, "stereo"),
        ("pcm_s16le", 48000, "FL+FR+FC+BL+BR+BC+SL+SR+TC"),
        ("pcm_s24le", 96000, "hexadecagonal"),
        ("pcm_s32le", 48000, "22.2"),
        ("pcm_f64le", 44101, "3.0"),
    ],
    "old.avi": [
        ("libmp3lame", 11025, "mono"),
        ("pcm_u8", 5512, "mono"),
        ("pcm_alaw", 8000, "stereo"),
        ("adpcm_ms", 22050, "stereo"),
        ("adpcm_ima_wav", 11025, "mono"),
        ("adpcm_yamaha", 8000, "mono"),
        ("g722", 16000, "mono"),
        ("g726", 8000, "mono"),
        ("wmav1", 32000, "mono"),
    ],
    "camera.mov": [
        ("pcm_s16be", 32000, "downmix"),
        ("pcm_f32le", 192000, "octagonal"),
        ("pcm_mulaw", 8000, "mono"),
        ("adpcm_ima_qt", 44100, "stereo"),
        ("nellymoser", 16000, "mono"),
    ],
    "broadcast.ts": [("aac", 24000, "5.1"), ("ac3", 48000, "2.1"), ("s302m", 48000, "quad")],
}


def save_with_sound(path, tracks, picture=f"color=s=32x32:r=25:d={SECONDS}"):
    """Save a short video with a tone in every channel of every track, by the bundled FFmpeg."""
    graph, options = [picture], []
    for index, (encoder, rate, layout) in enumerate(tracks):
        tone = f"aevalsrc='sin(2*PI*{PITCH}*t)/4':c='{layout}':s={rate}:d={SECONDS}"
        graph.append(f"{tone},aformat=s16")  # FFmpeg 5.1 cannot decode FLAC of 32 bits.
        options += [f"-c:a:{index}", encoder]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MCFRUC_FFMPEG", get_ffmpeg_exe())
        ffmpeg("-filter_complex", ";".join(graph), "-c:v", "mpeg4", *options, "-strict", -2, path)
    return path
