"""Raw YUV, whose geometry lives outside the file."""

from collections.abc import Mapping
from typing import Any

from mcfruc.common.errors import InputError
from mcfruc.video.formats.hints import stem_of
from mcfruc.video.formats.names import NAMED_SIZES
from mcfruc.video.formats.pixels import PixelFormat
from mcfruc.video.formats.plausibility import depth_doubt, frame_length_doubt, width_doubt
from mcfruc.video.formats.storage import Storage
from mcfruc.video.formats.stored import StoredFrames
from mcfruc.video.sequence import ASSUMED_FPS, VideoFile

_COMMON_SIZES = sorted({*NAMED_SIZES.values(), (720, 480), (720, 576), (832, 480), (1024, 768)})
_COMMON_FORMATS = (PixelFormat(), PixelFormat("420", 10), PixelFormat("422"), PixelFormat("444"))


def open_raw(storage: Storage, facts: Mapping[str, Any], origins: Mapping[str, str]) -> VideoFile:
    """Open with the `size`, `pix_fmt` and `fps` that are known, each from its origin."""
    pixels, path, file_bytes = facts.get("pix_fmt", PixelFormat()), storage.path, storage.length
    remedy = (
        f"State its size and pixel format in its name, with --size and --pix-fmt, or in a "
        f"sidecar {stem_of(path)}.toml."
    )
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
    doubt = depth_doubt(frames) or width_doubt(frames) or frame_length_doubt(frames)
    warning = f"The geometry or depth {width}x{height} {pixels.name} seems wrong."
    if doubt and doubt.certain and origins.get("pix_fmt") not in ("flag", "sidecar"):
        raise InputError(f"{path}: {warning} {doubt.reason} {remedy}")
    return VideoFile(
        path=path,
        kind="raw",
        width=width,
        height=height,
        fps=facts.get("fps", ASSUMED_FPS),
        bit_depth=pixels.bit_depth,
        chroma=pixels.chroma,
        pix_fmt=pixels.name,
        reader=frames.without_sample(),
        origins={key: origins.get(key, "assumed") for key in ("size", "fps", "pix_fmt")},
        general_warnings=(f"{warning} {doubt.reason} {remedy}",) if doubt else (),
    )


def _fitting_sizes(file_bytes: int, stated: PixelFormat) -> str:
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
