"""Resizing the output with --scale-to."""

from fractions import Fraction

import av
import numpy as np
import pytest

from mcfruc import InputError, upconvert_file
from support import ffmpeg, real_lumas, save_y4m


def planes_of(path):
    with av.open(path) as container:
        frame = next(container.decode(video=0))
        kind = np.uint16 if "10" in frame.format.name else np.uint8
        return [
            np.frombuffer(plane, kind).reshape(plane.height, -1)[:, : plane.width].astype(int)
            for plane in frame.planes
        ]


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p", "yuv444p", "gray", "yuv420p10le"])
@pytest.mark.parametrize("size", [(151, 97), (40, 30)])
def test_the_pictures_are_those_of_ffmpegs_lanczos_filter(tmp_path, pix_fmt, size):
    source, ours, theirs = (tmp_path / f"{name}.y4m" for name in ("source", "ours", "theirs"))
    pattern = "-f", "lavfi", "-i", "testsrc2=s=96x64:d=0.1"
    ffmpeg(*pattern, "-pix_fmt", pix_fmt, "-strict", -1, source)
    upconvert_file(source, ours, 1, scale_to=size, depth="source")
    ffmpeg("-i", source, "-vf", "scale={}:{}:flags=lanczos".format(*size), "-strict", -1, theirs)
    for own, other in zip(planes_of(ours), planes_of(theirs), strict=True):
        assert own.shape == other.shape
        assert np.abs(own - other).mean() < 0.5


@pytest.mark.parametrize("name", ["out.y4m", "out.mp4", "out.mkv"])
def test_the_shape_on_screen_is_kept(tmp_path, name):
    source = save_y4m(tmp_path / "source.y4m", real_lumas(3, (96, 64)))
    assert upconvert_file(source, tmp_path / name, scale_to="120x120", method="blend") == 5
    with av.open(tmp_path / name) as container:
        stream = container.streams.video[0]
        assert (stream.width, stream.height) == (120, 120)
        if name.endswith(".y4m"):
            assert b" A3:2 " in (tmp_path / name).read_bytes()[:100]
        else:
            assert stream.sample_aspect_ratio == Fraction(3, 2)


@pytest.mark.parametrize("size", ["0x10", "big", "99999x10"])
def test_a_wrong_size_is_refused(tmp_path, clip, size):
    with pytest.raises(InputError, match="scale_to"):
        upconvert_file(clip, tmp_path / "out.y4m", scale_to=size)
