"""The one rule by which the bits of every stream are counted.

A stream counts as the shortest bare stream that decodes to the same pictures. That leaves out the
container, the messages that no decoder needs, and parameter sets that repeat the one in force.
"""

import hashlib
import mmap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import av
from av.bitstream import BitStreamFilterContext
from av.container import InputContainer

from mcfruc.codec.tracks import longest_track, open_container
from mcfruc.codec.units import H264, HEVC, START_CODE, VVC, ParseError, Role, Unit, av1_units
from mcfruc.common.files import file_sha256

_NAL_SYNTAXES = {"h264": H264, "hevc": HEVC, "vvc": VVC}
"""FFmpeg has the same name for each of these standards and for its bare stream."""
_WITHOUT_MESSAGES = ("vp8", "vp9")
"""The packets of these standards hold pictures and nothing else."""


@dataclass(frozen=True)
class BitCount:
    """The video in a stream."""

    size: int
    """The bytes that count."""
    sha256: str
    """A hash of those bytes, which is equal for the same encode in any container."""
    pictures: int = 0
    caveat: str = ""
    """It says what else had to be counted, if the rule could not be applied in full."""


def count_bits(path: Path, frames: int, muxer: str = "") -> BitCount:
    """Count the video of a file that is not empty. Without a `muxer`, FFmpeg finds the format."""
    try:
        count = _count_bare(path, muxer) if muxer in _NAL_SYNTAXES else _count_probed(path, muxer)
        # FFmpeg takes a file for what its ending says, so an unknown format may seem to parse.
        if count.pictures < frames:
            raise ParseError(f"only {count.pictures} of its {frames} pictures are found")
    except (ParseError, av.FFmpegError) as error:
        reason = error if isinstance(error, ParseError) else "FFmpeg does not read its format"
        caveat = f"Its stream cannot be parsed ({reason}), so all its bytes count in the rate."
        return BitCount(path.stat().st_size, file_sha256(path), caveat=caveat)
    return count


def _count_bare(path: Path, standard: str) -> BitCount:
    """Read the file itself, since FFmpeg's parser drops the units that it does not understand."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return _count_units(_NAL_SYNTAXES[standard].units(data), has_start_codes=True)


def _count_probed(path: Path, muxer: str) -> BitCount:
    with open_container(path, muxer) as container:
        if container.format.name in _NAL_SYNTAXES:
            return _count_bare(path, container.format.name)
        if not container.streams.video:
            raise ParseError("FFmpeg finds no video in it")
        track = container.streams.video[longest_track(container)]
        decoder = track.codec_context
        standard = "an unknown standard"
        headers = b""
        if decoder:
            standard = decoder.codec.canonical_name
            headers = decoder.extradata or b""
        if standard in _NAL_SYNTAXES:
            return _count_units(
                _nal_units(container, track, standard, headers), has_start_codes=True
            )
        packets = map(bytes, _packets(container, track))
        if standard == "av1":  # Its key frames carry the sequence header in every container.
            return _count_units(unit for packet in packets for unit in av1_units(packet))
        if standard in _WITHOUT_MESSAGES:
            return _count_units(_whole_packets(packets, b""))
        caveat = (
            f"Its packets are of {standard}, and cannot be parsed. So all their bytes count in "
            "the rate, with any banners and repeated headers."
        )
        return replace(_count_units(_whole_packets(packets, headers)), caveat=caveat)


def _packets(
    container: InputContainer, track: av.VideoStream
) -> Iterator["av.Packet[av.VideoStream]"]:
    try:
        yield from (packet for packet in container.demux(track) if packet.size)
    except IndexError as error:  # PyAV raises it for a track that begins in mid-file.
        raise ParseError("its tracks change") from error


def _nal_units(
    container: InputContainer, track: av.VideoStream, standard: str, headers: bytes
) -> Iterator[Unit]:
    """Yield the units of a container's headers and packets, however it frames them."""
    syntax = _NAL_SYNTAXES[standard]
    if headers.startswith((START_CODE, b"\0" + START_CODE)):
        yield from syntax.units(headers)
    # This filter also moves headers in MP4's form into the packets.
    converter = BitStreamFilterContext(f"{standard}_mp4toannexb", track)
    for packet in _packets(container, track):
        for converted in converter.filter(packet):
            yield from syntax.units(bytes(converted))


def _whole_packets(packets: Iterable[bytes], headers: bytes) -> Iterator[Unit]:
    """Yield each packet as a unit, and the container's headers unless the first one has them."""
    for number, packet in enumerate(packets):
        if number == 0 and headers not in packet:
            yield Unit(Role.PARAMETER_SET, headers, 0)
        yield Unit(Role.PICTURE_START, packet, 0)


def _count_units(units: Iterable[Unit], has_start_codes: bool = False) -> BitCount:
    hasher = hashlib.sha256()
    size = pictures = 0
    follows_parameters = False
    for unit in _without_repeats(units):
        hasher.update(unit.data)
        size += unit.framing_bytes + len(unit.data)
        if unit.role is Role.PICTURE_START:
            pictures += 1
            # The first start code of each picture has a fourth byte, as those of parameters have.
            if has_start_codes and not follows_parameters:
                size += 1
        follows_parameters = unit.role in (Role.PARAMETER_SET, Role.PICTURE_PARAMETERS)
    return BitCount(size, hasher.hexdigest(), pictures)


def _without_repeats(units: Iterable[Unit]) -> Iterator[Unit]:
    """Leave out the parameter sets that change nothing, or are replaced before their use."""
    in_force: dict[tuple[int, int], Unit] = {}
    waiting: dict[tuple[int, int], Unit] = {}
    for unit in units:
        if unit.role is Role.PARAMETER_SET:
            waiting[unit.slot] = unit
            continue
        for slot in sorted(waiting):
            if in_force.get(slot) != waiting[slot]:
                yield waiting[slot]
        in_force |= waiting
        waiting.clear()
        yield unit
