from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from mcfruc import McfrucError
from mcfruc.codec.decode import decode_key_frames, decode_pictures
from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.encoders.x264 import X264
from mcfruc.codec.h264_luma import predict_luma
from mcfruc.codec.protocol import Encoding, Pass
from mcfruc.video.ffmpeg import FFmpegError
from support import ffmpeg, real_lumas, ten_bits


def job_for(frames, group=1, size=(176, 144), depth=8):
    without_deblocking = X264("plain", (("no-deblock", "1"),))
    return EncoderSetup(without_deblocking, Encoding(*size, Fraction(30), frames, group, depth))


def encode(folder, lumas, group, qp):
    setup = job_for(len(lumas), group, lumas.shape[:0:-1], 8 if lumas.itemsize == 1 else 10)
    return setup.run(Pass(qp=qp), zip(lumas), folder), setup


@pytest.mark.parametrize("crop", [None, (167, 133)])
@pytest.mark.parametrize(("step", "group"), [(1, 1), (2, 1), (1, 2), (1, 3)])
@pytest.mark.parametrize("depth", [8, 10])
def test_blocks_without_residual_equal_the_rebuilt_prediction(tmp_path, crop, step, group, depth):
    lumas = real_lumas(61, crop)[::step]
    stream = encode(tmp_path, lumas if depth == 8 else ten_bits(lumas), group, 48)
    exact = total = moving = 0
    for earlier, later in pairwise(decode_key_frames(*stream, with_vectors=True)):
        prediction, inter = predict_luma(earlier.luma, later.blocks)
        rows, columns = (side // 8 for side in prediction.shape)
        is_inter, is_equal = (
            plane.reshape(rows, 8, columns, 8).all((1, 3))
            for plane in (inter, prediction == later.luma)
        )
        exact, total = exact + (is_equal & is_inter).sum(), total + is_inter.sum()
        moving += (later.blocks[:, 4:] % 4).any(axis=1).sum()
    assert total > 5000
    assert moving > 100
    assert exact / total >= 0.98


def plain_sample(reference, x, y):
    """One sample at quarter-pel (x, y), straight from the definition in H.264."""
    taps = (1, -5, 20, 20, -5, 1)

    def whole(column, row):
        height, width = reference.shape
        return int(reference[min(max(row, 0), height - 1), min(max(column, 0), width - 1)])

    def half(right, down):
        across = list(enumerate(taps, -2)) if right % 2 else [(0, 32)]
        below = list(enumerate(taps, -2)) if down % 2 else [(0, 32)]
        total = sum(
            a * b * whole(right // 2 + i, down // 2 + j) for i, a in across for j, b in below
        )
        return min(max((total + 512) >> 10, 0), 255 if reference.itemsize == 1 else 1023)

    around = {(a // 2, b // 2) for a in (x, x + 1) for b in (y, y + 1)}
    nearest = [place for place in around if len(around) < 4 or sum(place) % 2]
    return (half(*nearest[0]) + half(*nearest[-1]) + 1) >> 1


@pytest.mark.parametrize("levels", [range(256), (0, 255), range(1024), (0, 1023)])
def test_every_fraction_and_far_vectors_match_the_definition(levels):
    random = np.random.default_rng(1)
    reference = random.choice(levels, (16, 32)).astype("u1" if max(levels) < 256 else "u2")
    for fraction in range(16):
        for reach in (2, 60):
            vector = 4 * random.integers(-reach, reach, 2) + divmod(fraction, 4)
            prediction, inter = predict_luma(
                reference, np.array([[16, 8, 8, 8, *vector]], np.int32)
            )
            expected = [
                [
                    plain_sample(reference, 4 * x + vector[0], 4 * y + vector[1])
                    for x in range(16, 24)
                ]
                for y in range(8, 16)
            ]
            assert prediction[8:, 16:24].tolist() == expected
            assert inter.sum() == inter[8:, 16:24].sum() == 64


def test_a_lossless_copy_keeps_every_code_value(tmp_path):
    lumas = real_lumas(5, (75, 51)).copy()
    lumas[:, 0, :2] = 0, 255
    assert np.array_equal(list(decode_pictures(*encode(tmp_path, lumas, 1, 0))), lumas[:, None])


def test_the_rate_leaves_out_the_encoders_note(tmp_path):
    path, setup = encode(tmp_path, real_lumas(5), 1, 30)
    ffmpeg("-i", path, "-c", "copy", "-bsf:v", "filter_units=remove_types=6", tmp_path / "bare.264")
    assert path.stat().st_size - setup.video_bytes(path) > 500
    assert setup.video_bytes(path) == pytest.approx((tmp_path / "bare.264").stat().st_size, abs=6)


def test_missing_frames_and_wrong_frame_types_are_noticed(tmp_path):
    path, _ = encode(tmp_path, real_lumas(5), 1, 30)
    with pytest.raises(McfrucError, match="5 frames, not 6"):
        list(decode_key_frames(path, job_for(6), with_vectors=True))
    with pytest.raises(McfrucError, match="where it was asked to"):
        list(decode_key_frames(path, job_for(5, 2), with_vectors=True))


def test_a_failed_encode_gives_its_command_and_log(tmp_path):
    with pytest.raises(FFmpegError, match=r"(?s)exited with code.*command: ffmpeg .*log:.*stats"):
        job_for(5).run(Pass(2, 100), zip(real_lumas(5)), tmp_path)
