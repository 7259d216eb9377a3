"""Splitting video into the units of its standard: NAL units, or AV1's OBUs.

Only the units that a decoder needs are yielded. Nothing is read beyond a unit's first bytes.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from mmap import mmap

START_CODE = b"\0\0\1"
_LONGEST_ID_BYTES = 3
"""A picture parameter set's number is at most 255, whose Exp-Golomb code has 17 bits."""
_LONGEST_SIZE_BYTES = 8
"""AV1's limit on the length of an OBU's size field."""


class ParseError(Exception):
    """The bytes do not follow the standard's syntax."""


class Role(Enum):
    """What a unit is to a decoder."""

    MESSAGE = auto()
    """No decoder needs it: a banner, a checksum, a delimiter or padding."""
    PARAMETER_SET = auto()
    """It holds until another with its `slot` replaces it. A container may move or repeat it."""
    PICTURE_PARAMETERS = auto()
    """It holds parameters that are sent once, before a picture, as VVC's filters are."""
    PICTURE_START = auto()
    DATA = auto()


@dataclass(frozen=True)
class Unit:
    """One unit, with the framing that its standard's own byte stream would give it."""

    role: Role
    data: bytes
    framing_bytes: int
    slot: tuple[int, int] = (0, 0)
    """The type and the number of a parameter set."""


@dataclass(frozen=True)
class NalSyntax:
    """How H.264, HEVC or VVC marks its NAL units."""

    header_bytes: int
    type_shift: int
    type_mask: int
    """The header, shifted down and masked, gives the unit's type."""
    slices: range
    roles: Mapping[int, Role]
    """The roles of the types that are no slices. A type that is not listed is data."""
    picture_parameter_set: int
    id_bits: int = 0
    """The length of a picture parameter set's number. It is 0 for an Exp-Golomb code."""

    def units(self, data: bytes | mmap) -> Iterator[Unit]:
        """Yield the units of a byte stream, in which each follows a start code."""
        start = data.find(START_CODE, 0)
        if start < 0 or any(data[:start]):
            raise ParseError("it does not begin with a start code")
        while start >= 0:
            first = start + len(START_CODE)
            start = data.find(START_CODE, first)
            end = len(data) if start < 0 else start
            unit = self._unit(data[first:end].rstrip(b"\0"))
            if unit.role is not Role.MESSAGE:
                yield unit

    def _unit(self, data: bytes) -> Unit:
        if not data:  # Some muxers leave a start code without a unit.
            return Unit(Role.MESSAGE, data, 0)
        if len(data) < self.header_bytes or data[0] & 0x80:
            raise ParseError("a NAL unit has no valid header")
        kind = int.from_bytes(data[: self.header_bytes]) >> self.type_shift & self.type_mask
        start = data[self.header_bytes : self.header_bytes + _LONGEST_ID_BYTES]
        role = self.roles.get(kind, Role.DATA)
        # In all three standards, the first bit of a slice is set if the slice opens a picture.
        if kind in self.slices and start and start[0] & 0x80:
            role = Role.PICTURE_START
        framing_bytes = len(START_CODE)
        if role in (Role.PARAMETER_SET, Role.PICTURE_PARAMETERS):
            framing_bytes += 1
        number = self._number(start) if kind == self.picture_parameter_set else 0
        return Unit(role, data, framing_bytes, (kind, number))

    def _number(self, start: bytes) -> int:
        """Return the code of the number with which a picture parameter set begins."""
        width = 8 * _LONGEST_ID_BYTES
        bits = int.from_bytes(start.ljust(_LONGEST_ID_BYTES, b"\0"))
        leading_zeros = width - bits.bit_length()
        length = self.id_bits or 2 * leading_zeros + 1
        return bits >> max(width - length, 0)


H264 = NalSyntax(
    header_bytes=1,
    type_shift=0,
    type_mask=0x1F,
    slices=range(1, 6),
    roles={
        **dict.fromkeys((7, 8, 13, 15), Role.PARAMETER_SET),  # SPS, PPS, SPS extension, subset SPS
        **dict.fromkeys((6, 9, 10, 11, 12), Role.MESSAGE),  # SEI, AUD, two end marks, filler
    },
    picture_parameter_set=8,
)
HEVC = NalSyntax(
    header_bytes=2,
    type_shift=9,
    type_mask=0x3F,
    slices=range(32),
    roles={
        **dict.fromkeys((32, 33, 34), Role.PARAMETER_SET),  # VPS, SPS, PPS
        **dict.fromkeys(range(35, 41), Role.MESSAGE),  # AUD, two end marks, filler, two SEIs
    },
    picture_parameter_set=34,
)
VVC = NalSyntax(
    header_bytes=2,
    type_shift=3,
    type_mask=0x1F,
    slices=range(12),
    roles={
        **dict.fromkeys(range(12, 17), Role.PARAMETER_SET),  # OPI, DCI, VPS, SPS, PPS
        17: Role.PICTURE_PARAMETERS,  # Prefix APS
        19: Role.PICTURE_START,  # Picture header
        **dict.fromkeys(range(20, 26), Role.MESSAGE),  # AUD, two end marks, two SEIs, filler
    },
    picture_parameter_set=16,
    id_bits=6,
)

_OBU_ROLES = {
    1: Role.PARAMETER_SET,  # Sequence header
    2: Role.MESSAGE,  # Temporal delimiter
    3: Role.PICTURE_START,  # Frame header
    5: Role.MESSAGE,  # Metadata
    6: Role.PICTURE_START,  # Frame
    7: Role.MESSAGE,  # Redundant frame header
    15: Role.MESSAGE,  # Padding
}
_HAS_EXTENSION = 0x04
"""The bit of an OBU's header that announces a second byte of header."""
_HAS_SIZE = 0x02
"""The bit that announces a size. Without one, the OBU ends with its packet."""


def av1_units(packet: bytes) -> Iterator[Unit]:
    """Yield the OBUs of one packet of AV1. Each is framed by its header and its shortest size."""
    place = 0
    while place < len(packet):
        header = packet[place]
        if header & 0x80:
            raise ParseError("an OBU has no valid header")
        header_bytes = 2 if header & _HAS_EXTENSION else 1
        start = place + header_bytes
        end = len(packet)
        if header & _HAS_SIZE:
            start, end = _sized_span(packet, start)
        if not start <= end <= len(packet):
            raise ParseError("an OBU is cut short")
        role = _OBU_ROLES.get(header >> 3, Role.DATA)
        if role is not Role.MESSAGE:
            size_bytes = max(1, math.ceil((end - start).bit_length() / 7))  # Each holds 7 bits.
            yield Unit(role, packet[start:end], header_bytes + size_bytes)
        place = end


def _sized_span(packet: bytes, place: int) -> tuple[int, int]:
    """Read a size in LEB128, and return the start and the end of the bytes that it describes."""
    size = 0
    for count, byte in enumerate(packet[place : place + _LONGEST_SIZE_BYTES]):
        size |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            start = place + count + 1
            return start, start + size
    raise ParseError("an OBU has no valid size")
