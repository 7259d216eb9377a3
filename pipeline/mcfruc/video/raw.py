"""Raw YUV, whose geometry lives outside the file, and the checks that this geometry is right.

A wrong size or depth that happens to fit the file's length still gives plausible numbers, so the
samples themselves are tested. Each test stays silent on flat pictures and on noise.
"""

from bisect import bisect_left
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfruc.common.errors import InputError
from mcfruc.common.spelling import Spelling, option_name, saved_notice
from mcfruc.video.hints import NAMED_SIZES, stem_of
from mcfruc.video.pixels import SUBSAMPLING, PixelFormat
from mcfruc.video.storage import Storage, StoredFrames
from mcfruc.video.video_file import ASSUMED_FPS, VideoFile

_SAMPLE_BYTES = 1 << 20
"""A check reads at most this much from one place, so that large frames open quickly."""
_FAR_BETTER = 0.4
"""A frame length matches far better than another with less than this share of its mismatch."""

_COMMON_SIZES = sorted({*NAMED_SIZES.values(), (720, 480), (720, 576), (832, 480), (1024, 768)})
_COMMON_FORMATS = (PixelFormat(), PixelFormat("420", 10), PixelFormat("422"), PixelFormat("444"))


class GeometryWarning(NamedTuple):
    """A sign that the stated size or depth is wrong. If `certain`, the file may be refused."""

    reason: str
    certain: bool = False


def open_raw(storage: Storage, facts: Mapping[str, Any], origins: Mapping[str, str]) -> VideoFile:
    """Open raw YUV with the `size`, `pix_fmt` and `fps` in `facts`, which came from `origins`."""
    pixels = facts.get("pix_fmt", PixelFormat())
    path = storage.path
    file_bytes = storage.length
    remedy = _remedy(path, option_name)
    if "size" not in facts:
        raise InputError(
            f"{path}: raw YUV does not store its frame size, and none is given. {remedy} "
            + _fitting_sizes(file_bytes, pixels)
        )
    width, height = facts["size"]
    frame_bytes = pixels.frame_bytes(width, height)
    if file_bytes % frame_bytes:
        raise InputError(
            f"{path}: its {file_bytes} bytes are no whole number of {width}x{height} "
            f"{pixels.name} frames ({file_bytes / frame_bytes:.2f}). It is truncated, or that "
            f"geometry is wrong. {remedy} {_fitting_sizes(file_bytes, pixels)}"
        )
    frames = StoredFrames(storage, width, height, pixels, range(0, file_bytes, frame_bytes))
    problem = check_sample_depth(frames) or check_width(frames) or check_frame_length(frames)
    warnings = []
    if problem:
        doubt = f"The geometry or depth {width}x{height} {pixels.name} seems wrong."
        if problem.certain and origins.get("pix_fmt") not in ("flag", "sidecar"):
            raise InputError(f"{path}: {doubt} {problem.reason} {remedy}")
        warnings.append(
            saved_notice(lambda name: f"{doubt} {problem.reason} {_remedy(path, name)}")
        )
    return VideoFile(
        path=path,
        kind="raw",
        width=width,
        height=height,
        fps=facts.get("fps", ASSUMED_FPS),
        bit_depth=pixels.bit_depth,
        chroma=pixels.chroma,
        pix_fmt=pixels.name,
        reader=frames.without_start(),
        origins={key: origins.get(key, "assumed") for key in ("size", "fps", "pix_fmt")},
        general_warnings=tuple(warnings),
    )


def _remedy(path: Path, name: Spelling) -> str:
    return (
        f"State its size and pixel format in its name, with {name('size')} and {name('pix_fmt')}, "
        f"or in a sidecar {stem_of(path)}.toml."
    )


def _fitting_sizes(file_bytes: int, stated: PixelFormat) -> str:
    """Return a sentence that lists the common sizes of which the file holds whole frames."""
    groups = []
    for pixels in dict.fromkeys((stated, *_COMMON_FORMATS)):
        sizes = [
            f"{width}x{height} ({file_bytes // pixels.frame_bytes(width, height)} frames)"
            for width, height in _COMMON_SIZES
            if file_bytes % pixels.frame_bytes(width, height) == 0
        ]
        if sizes:
            groups.append(f"as {pixels.name}, {', '.join(sizes)}")
    if not groups:
        return "No common size fits its length."
    return f"Common sizes that fit its length: {'; '.join(groups)}."


def check_peak(peak: int, depth: int) -> GeometryWarning | None:
    """Warn if the samples would fit the next smaller of the usual depths: 8, 10, 12, 14 and 16."""
    if 0 < peak < 1 << (depth - 2):
        return GeometryWarning(
            f"Its samples reach only {peak}, too small for a depth of {depth} bits."
        )
    return None


def check_sample_depth(frames: StoredFrames) -> GeometryWarning | None:
    """Warn if the samples do not look as if they had the stated number of bits."""
    pixels = frames.format
    length = pixels.frame_bytes(frames.width, frames.height)
    tail = max(length - _SAMPLE_BYTES, 0)
    starts = sorted({offset + skip for offset in _probe_offsets(frames) for skip in (0, tail)})
    samples = np.concatenate([_peek(frames, start, length, pixels.sample_type) for start in starts])
    if samples.size < 256:
        return None
    if pixels.bit_depth == 8:
        low, high = samples[0::2], samples[1::2]
        if high.max() < 16 and low.std() > 32 and len(np.unique(low[: 1 << 16])) > 32:
            return GeometryWarning(
                "Its samples look like 10 or 12 bits in two bytes, not 8 bits.", certain=True
            )
        return None
    depth = pixels.stored_depth
    peak = int(samples.max())
    if peak >> depth:
        return GeometryWarning(
            f"It has samples up to {peak}, too large for a depth of {depth} bits.", certain=True
        )
    problem = check_peak(peak, depth)
    if problem:
        return problem
    if depth == 16 and 0 < np.abs((samples >> 8).astype(int) - (samples & 255)).mean() < 20:
        return GeometryWarning("Its samples look like 8 bits, not 16.")
    return None


def check_width(frames: StoredFrames) -> GeometryWarning | None:
    """Warn if the rows seem to have another width.

    A sample resembles the one below it, so the true width shows as a sharp dip over lags.
    """
    pixels = frames.format
    width = frames.width
    if pixels.layout in ("uyvy", "yuyv"):
        return None
    length = pixels.luma_bytes(width, frames.height)
    samples = _peek(frames, _probe_offsets(frames)[-1], min(length, 1 << 18), pixels.sample_type)
    longest = min(samples.size // 4, 8200)
    if longest < max(width + 9, 64):
        return None
    # The mean squared difference at each lag comes from the energies and the autocorrelation.
    centred = samples - samples.mean()
    power = np.abs(np.fft.rfft(centred, 1 << 19)) ** 2
    energy = np.cumsum(centred**2)
    lags = np.arange(1, longest)
    total = energy[-1 - lags] + energy[-1] - energy[lags - 1] - 2 * np.fft.irfft(power)[lags]
    mismatch = np.concatenate([[0.0], total / (samples.size - lags)]) + 0.5
    best = 24 + int(np.argmin(mismatch[24:-8]))
    is_sharp = mismatch[best] < 0.7 * min(mismatch[best - 8], mismatch[best + 8])
    # Interlaced or diagonal detail can match best two rows down, or a little to one side.
    rows_down = round(best / width)
    is_near = rows_down > 0 and abs(best - rows_down * width) <= 3
    if is_sharp and mismatch[width] > (6 if is_near else 1.5) * mismatch[best]:
        return GeometryWarning(f"Its rows look {best} samples wide, not {width}.")
    return None


def check_frame_length(frames: StoredFrames) -> GeometryWarning | None:
    """Warn if the frames seem to have another length in bytes.

    A frame resembles the next, so a wrong height or chroma format shows as a better stride.
    """
    pixels = frames.format
    width = frames.width
    stated = pixels.frame_bytes(width, frames.height)
    file_bytes = frames.storage.length
    readable = frames.storage.peekable
    strides = {
        PixelFormat(chroma, pixels.bit_depth).frame_bytes(width, height)
        for chroma in (*SUBSAMPLING, "mono")
        for height in range(max(frames.height // 4, 8), 2 * frames.height + 1)
    }
    candidates = sorted(n for n in strides if file_bytes % n == 0 and n < readable and n != stated)
    if not candidates or stated >= readable:
        return None
    length = min(candidates[0], stated, readable - max(candidates[-1], stated), 1 << 17)
    if length < 2:
        return None

    def mismatch(stride: int) -> float:
        last_start = max(readable - stride - length, 0)
        starts = [last_start * part // 8 * 2 for part in range(5)]
        pairs = (
            [_peek(frames, at, length, pixels.sample_type) for at in (start, start + stride)]
            for start in starts
        )
        return float(
            np.median([np.abs(first.astype(int) - second).mean() for first, second in pairs])
        )

    stated_mismatch = mismatch(stated)
    mismatches = {stride: mismatch(stride) for stride in candidates}
    best = min(mismatches, key=mismatches.__getitem__)
    is_far_better = mismatches[best] < _FAR_BETTER * stated_mismatch
    # A stated frame that spans several true ones matches well too, but no better than one does.
    matches_well = stated_mismatch < _FAR_BETTER * max(mismatches.values())
    spans_several = stated % best == 0 and matches_well and mismatches[best] <= stated_mismatch
    if stated_mismatch > 1 and (is_far_better or spans_several):
        return GeometryWarning(f"Its frames look {best} bytes long, not {stated}.")
    return None


def _peek(frames: StoredFrames, offset: int, length: int, dtype: Any) -> NDArray[Any]:
    data = frames.storage.peek(offset, min(length, _SAMPLE_BYTES))
    return np.frombuffer(data[: len(data) // 2 * 2], dtype)


def _probe_offsets(frames: StoredFrames) -> list[int]:
    """Return the offsets of the first and middle frames: clips often start on black."""
    near = bisect_left(frames.offsets, frames.storage.peekable)
    return sorted({frames.offsets[0], frames.offsets[near // 2]})
