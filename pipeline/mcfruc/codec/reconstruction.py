"""Checking what a user's encoder wrote: its stream, and any reconstruction against that stream."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

import numpy as np

from mcfruc.codec.decode import decode_stream, has_film_grain, read_reconstruction
from mcfruc.codec.encode import EncoderSetup
from mcfruc.codec.inspection import inspect_stream
from mcfruc.codec.protocol import RECONSTRUCTION
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import McfrucError

_UNCHECKED = "Its reconstruction is scored without a check against its stream"
_IF_NOT_STANDARD = (
    "If its streams need a decoder of their own, have it write {reconstruction}, and set "
    "check_reconstruction = false."
)


def check_outputs(stream: Path, setup: EncoderSetup) -> str:
    """Raise McfrucError unless the outputs are the coded input. Say so if that cannot be told."""
    encoder = setup.encoder
    if encoder.writes_reconstruction and not encoder.checks_reconstruction:
        return f"{_UNCHECKED}, as check_reconstruction says."
    found = inspect_stream(stream, setup)
    if encoder.writes_reconstruction and not found.frames:
        return f"{_UNCHECKED}, which FFmpeg cannot decode ({found.error})."
    try:
        # Reference software often codes 8-bit video at 10 bits, and rounds its reconstruction.
        found.check(setup, may_be_deeper=encoder.writes_reconstruction)
    except McfrucError as error:
        if found.error and encoder.base is None:
            raise McfrucError(f"{error}\n  {_IF_NOT_STANDARD}") from error
        raise
    if encoder.writes_reconstruction:
        _check_reconstruction(stream, setup, found.frames[0].depth)
    return ""


def _check_reconstruction(stream: Path, setup: EncoderSetup, depth: int) -> None:
    path = stream.with_name(RECONSTRUCTION)
    extra_bits = depth - setup.encoding.depth

    def first_difference(with_grain: bool) -> int | None:
        with (
            closing(read_reconstruction(path, setup)) as stated,
            closing(decode_stream(stream, setup, depth, with_grain)) as decoded,
        ):
            for index, (ours, theirs) in enumerate(zip(stated, decoded, strict=True)):
                if not _is_same(ours, theirs, extra_bits):
                    return index
        return None

    index = first_difference(with_grain=False)
    if index is None:
        return
    if (
        not extra_bits
        and has_film_grain(stream, setup)
        and first_difference(with_grain=True) is None
    ):
        _write_raw(decode_stream(stream, setup), setup, path)
        return
    cause = "The program may write it in another order or format, or filter it."
    if extra_bits:
        cause = (
            f"The stream has {depth} bits, but the program was given {setup.encoding.depth}. Have "
            f"it code at {setup.encoding.depth} bits."
        )
    raise McfrucError(
        f"Its reconstruction is not what its stream decodes to, from frame {index} on. {cause}\n"
        f"  {_IF_NOT_STANDARD}"
    )


def _is_same(stated: Picture, decoded: Picture, extra_bits: int) -> bool:
    """Compare two pictures. If the decoded one is deeper, the other may be rounded either way."""
    step = 1 << extra_bits
    return all(
        np.abs(ours.astype(np.int32) * step - theirs).max() < step
        for ours, theirs in zip(stated, decoded, strict=True)
    )


def _write_raw(pictures: Iterable[Picture], setup: EncoderSetup, path: Path) -> None:
    with path.open("wb") as file:
        for picture in pictures:
            file.writelines(plane.data for plane in setup.input_frame(picture))
