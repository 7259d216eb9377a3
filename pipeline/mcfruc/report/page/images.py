"""Images inside a page: small copies of the pictures, and as many images as a mail can carry."""

import base64
import io
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import PIL.Image

from mcfruc.common.files import file_sha256
from mcfruc.report.sources import Study
from mcfruc.results.cached_map import Job
from mcfruc.results.moves import is_inside
from mcfruc.results.schema import PICTURES

LARGEST_PAGE = 24_000_000
_LONGEST_SIDE = 720
_TAG_BYTES = 600


@dataclass(eq=False)
class Image:
    data: bytes
    kind: str
    width: int
    height: int
    is_shown: bool = False

    @classmethod
    def of(cls, data: bytes) -> "Image":
        with PIL.Image.open(io.BytesIO(data)) as image:
            return cls(data, str(image.format).lower(), *image.size)

    @property
    def address(self) -> str:
        return f"data:image/{self.kind};base64,{base64.b64encode(self.data).decode()}"


def show_what_fits(groups: Iterable[Sequence[Image]], room: int) -> None:
    """Groups come with the most wanted first, and each is shown whole or not at all."""
    for group in groups:
        room -= sum(len(image.data) * 4 // 3 + _TAG_BYTES for image in group)
        for image in group:
            image.is_shown = room >= 0


def picture_jobs(study: Study) -> Iterator[Job]:
    """A picture that has been deleted is left out, as is a name that leads out of pictures/."""
    for _, rows in study.tables.of("pictures").groupby("sequence", sort=False):
        names = sorted(set(rows[list(PICTURES)].to_numpy().ravel()))
        paths = {name: study.folder / name for name in names if name.startswith("pictures/")}
        paths = {name: path for name, path in paths.items() if is_inside(name) and path.is_file()}
        hashes = {name: file_sha256(path) for name, path in paths.items()}
        yield Job(("small pictures", hashes), [partial(_small_copies, paths)])


def _small_copies(paths: dict[str, Path]) -> dict[str, bytes]:
    copies = {}
    for name, path in paths.items():
        with suppress(OSError), PIL.Image.open(path) as image:
            image.thumbnail((_LONGEST_SIDE, _LONGEST_SIDE))
            copy = image if image.mode == "L" else image.convert("RGB")
            copy.save(packed := io.BytesIO(), "JPEG", quality=88 if image.mode == "L" else 75)
            copies[name] = packed.getvalue()
    return copies
