"""The one type that every kind of video is opened as, and the selection of a part of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Protocol

from mcfruc.common.arrays import Picture, Plane
from mcfruc.common.errors import InputError, Notify, ignore
from mcfruc.common.parallel import raise_if_cancelled
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.video.options import VideoOptions
from mcfruc.video.pixels import to_420

ASSUMED_FPS = Fraction(30)
INTERLACED = (
    "It is flagged as interlaced. A run measures one field if the pictures confirm that. "
    "Other commands take whole frames."
)


class Reader(Protocol):
    """The source of a video's pictures. Each kind of file has its own."""

    @property
    def count(self) -> int | None:
        """The number of frames, if that is known without reading them."""

    def read(self, start: int, colour: bool, depth: int, notify: Notify) -> Iterator[Picture]:
        """Yield pictures from frame `start` on; luma alone unless `colour` is set."""


@dataclass(frozen=True)
class Selection:
    """The part of a video to use: a run of frames, a centred crop, and luma alone or all planes."""

    start: int = 0
    frames: int | None = None
    crop: Size | None = None
    colour: bool = False

    @classmethod
    def of(cls, options: VideoOptions, colour: bool = False) -> "Selection":
        return cls(options.start, options.frames, options.crop, colour)


@dataclass(frozen=True)
class VideoFile:
    """A video file. Frames are read on demand, one at a time."""

    path: Path
    kind: str
    """The kind of file: `y4m`, `pipe`, `raw`, `images` or `container`."""
    width: int
    height: int
    fps: Fraction
    bit_depth: int
    """The bits of a sample as it is stored."""
    chroma: str
    """The chroma format of the pictures that are read: `420`, `422`, `444`, `411` or `mono`."""
    pix_fmt: str
    """The stored pixel format, by FFmpeg's name."""
    reader: Reader
    origins: Mapping[str, str]
    """The source of each of `size`, `fps` and `pix_fmt`, such as `header`, `name` or `assumed`."""
    general_warnings: tuple[str, ...] = ()
    """The warnings for any use of the video. What shows only in decoding goes to `notify`."""
    lossy_codec: str = ""
    """The codec's name, if the video may have lost detail to it."""
    variable_rate: str = ""
    """A sentence about its frame rate, if that varies."""
    full_range: bool | None = None
    pixel_aspect: Fraction | None = None
    chroma_siting: str = ""
    """The position of 4:2:0 chroma samples, by Y4M's word: `jpeg`, `mpeg2` or `paldv`."""
    colour_tags: Mapping[str, int] = field(default_factory=dict)
    """A container's `colorspace`, `color_primaries` and `color_trc`, as FFmpeg numbers them."""
    depth: int = 8
    """The bits of the frames that are read: 8 or 10."""
    overridden_fps: Fraction | None = None
    """The file's own rate, if a flag or a sidecar has replaced it."""

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings for someone who measures the video, as far as opening it shows them."""
        warnings = []
        if self.lossy_codec:
            warnings.append(
                f"It is already compressed ({self.lossy_codec}). Unless that was lossless, it has "
                "lost some noise, which biases the noise estimates."
            )
        if self.variable_rate:
            warnings.append(
                f"{self.variable_rate} Measurements and Y4M output take its frames as evenly "
                "spaced, which they are not."
            )
        return (*warnings, *self.general_warnings)

    def pictures(self, notify: Notify = ignore) -> Iterator[Picture]:
        """Yield every frame in colour, upright. The planes may be read-only."""
        return self.reader.read(0, True, self.depth, notify)

    def selected_size(self, selection: Selection) -> Size:
        """Return the size of the selected frames. Refuse a crop that does not fit."""
        width, height = selection.crop or (self.width, self.height)
        if width > self.width or height > self.height:
            raise InputError(
                f"{self.path}: the crop {width}x{height} does not fit in its "
                f"{self.width}x{self.height} frames. Choose a smaller {option_name('crop')}."
            )
        return width, height

    def selected_pictures(self, selection: Selection, notify: Notify = ignore) -> Iterator[Picture]:
        """Yield the selected frames. Luma is untouched, and any chroma is brought to 4:2:0."""
        pictures = self.reader.read(selection.start, selection.colour, self.depth, notify)
        yield from self.select_from(pictures, selection)

    def select_from(self, pictures: Iterator[Picture], selection: Selection) -> Iterator[Picture]:
        """Yield the selected frames, from the reader's pictures that begin at their start."""
        width, height = self.selected_size(selection)
        left, top = (self.width - width) // 2, (self.height - height) // 2
        chroma_rows = slice(top // 2, top // 2 + (height + 1) // 2)
        chroma_columns = slice(left // 2, left // 2 + (width + 1) // 2)
        for luma, *chroma in islice(pictures, selection.frames):
            raise_if_cancelled()
            yield (
                luma[top : top + height, left : left + width].copy(),
                *(
                    to_420(plane, self.chroma)[chroma_rows, chroma_columns].copy()
                    for plane in chroma
                ),
            )

    def lumas(self, selection: Selection, notify: Notify = ignore) -> Iterator[Plane]:
        return (picture[0] for picture in self.selected_pictures(selection, notify))
