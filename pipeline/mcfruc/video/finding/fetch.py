"""Downloading the paper's four sequences."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mcfruc.common.errors import InputError, McfrucError, Notify, Progress
from mcfruc.common.files import PARTIAL_PREFIX, file_sha256, make_folder
from mcfruc.common.lock import locked
from mcfruc.video.finding.transfer import UnreachableError, transfer
from mcfruc.video.formats.storage import Storage
from mcfruc.video.formats.stored import StoredFrames
from mcfruc.video.formats.y4m import open_y4m

BASE_URL = "https://media.xiph.org/video/derf/y4m/"


@dataclass(frozen=True)
class Download:
    name: str
    width: int
    height: int
    fps: int
    frames: int
    sha256: str | None

    @property
    def bytes(self) -> int:
        """Of its 4:2:0 frames, without headers."""
        return self.width * self.height * self.frames * 3 // 2


PAPER_SEQUENCES = (
    Download(
        "old_town_cross_420_720p50.y4m", 1280, 720, 50, 500,
        "0fbc2ec0c552ad693528b2e49409c7449880b9230055a7696346473d1aaf4123",
    ),
    Download(
        "720p50_parkrun_ter.y4m", 1280, 720, 50, 504,
        "5a28e2b1e22877d6a8d8301a3e570100dee60c8071e5d2e352ba5cf3a45d848b",
    ),
    Download("ice_4cif.y4m", 704, 576, 60, 480, None),
    Download(
        "harbour_4cif.y4m", 704, 576, 60, 600,
        "704c23e818baba916e28b83c193918c8e70ccc63ccf20d012017278402527950",
    ),
)  # fmt: skip


def fetch_sequences(
    folder: Path,
    base_url: str | None,
    notify: Notify,
    progress: Progress,
    wanted: Sequence[Download] = PAPER_SEQUENCES,
) -> None:
    """Download what the folder lacks. Raises McfrucError, after trying all, if any is missing."""
    base_url = (base_url or BASE_URL).rstrip("/") + "/"
    if not base_url.lower().startswith(("http://", "https://")):
        raise InputError(f"The base URL must start with http:// or https://, not '{base_url}'.")
    make_folder(folder)
    for item in wanted:
        if (path := folder / item.name).exists():
            flaw = _flaw(path, item)
            remedy = f" But {flaw} Delete it to fetch it again." if flaw else ""
            notify(f"{path} is already there.{remedy}")
    missing = [item for item in wanted if not (folder / item.name).exists()]
    if not missing:
        return
    gigabytes = sum(item.bytes for item in missing) / 1e9
    notify(f"Downloading {len(missing)} sequences, about {gigabytes:.1f} GB, from {base_url}")
    with locked(folder, folder / ".mcfruc-fetch.lock", lambda: False):
        for item in missing:
            try:
                _fetch(item, base_url + item.name, folder, notify, progress)
            except McfrucError as error:
                notify(f"{item.name}: {error}")
                if isinstance(error, UnreachableError):
                    break
    if absent := [item.name for item in missing if not (folder / item.name).exists()]:
        raise McfrucError(
            f"Not downloaded. Try again, name a mirror with --base-url, or put these files in "
            f"{folder}/ yourself:\n" + "\n".join(f"  {base_url}{name}" for name in absent)
        )


def _fetch(item: Download, url: str, folder: Path, notify: Notify, progress: Progress) -> None:
    # A fixed name, so that the next fetch clears away what a killed one left.
    partial = folder / f"{PARTIAL_PREFIX}download"
    try:
        with partial.open("wb") as file:
            transfer(url, file, item.bytes, lambda share: progress(item.name, share))
        if flaw := _flaw(partial, item):
            raise McfrucError(f"the server sent another file: {flaw}")
        if item.sha256 and file_sha256(partial) != item.sha256:
            notify(f"Warning: {item.name} has the expected header and length, but another SHA-256.")
        partial.replace(folder / item.name)
    finally:
        partial.unlink(missing_ok=True)


def _flaw(path: Path, item: Download) -> str:
    try:
        sequence = open_y4m(Storage.of(path))
    except InputError:
        return "it is not a whole Y4M file."
    assert isinstance(sequence.reader, StoredFrames)
    header = f"{sequence.width}x{sequence.height} at {float(sequence.fps):g} fps"
    if header != (expected := f"{item.width}x{item.height} at {item.fps} fps"):
        return f"its header says {header}, not {expected}."
    if (frames := len(sequence.reader.offsets)) < item.frames:
        return f"it has only {frames} of {item.frames} frames."
    return ""
