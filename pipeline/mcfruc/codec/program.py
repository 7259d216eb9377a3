"""An encoder that is a program of the user's, such as a standard's reference software."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import av

from mcfruc.codec.protocol import RECONSTRUCTION, Encoder, Encoding, Pass
from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError, suggest
from mcfruc.common.files import check_keys, digest, file_sha256
from mcfruc.common.parallel import raise_if_cancelled

_INPUTS = {"input": "input.yuv", "y4m": "input.y4m"}
_RATES = {"qp": {"qp"}, "crf": {"crf"}, "kbps": {"kbps", "bps"}}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PLACEHOLDERS = (
    *(*_INPUTS, "output", "reconstruction", "width", "height", "frames"),
    *("fps", "fps_num", "fps_den", "depth", "qp", "crf", "kbps", "bps"),
)
_SECONDS_TO_START = _SECONDS_PER_MEGAPIXEL = 600
"""The default time limit, which leaves room for reference software."""
_POLL_SECONDS, _LOG_LINES, _LOG_BYTES = 0.05, 15, 4000
# It ends its process group when its input closes, as it does if we are killed.
_WATCHDOG = "import os, sys; sys.stdin.read(); os.killpg(0, 9)"


@dataclass(frozen=True)
class ProgramEncoder(Encoder):
    """A command with placeholders. It runs without a shell, in an empty folder."""

    words: tuple[str, ...]
    folder: Path
    """The folder from which the command's relative paths start."""
    ending: str = ".bin"
    timeout: float | None = None
    """The most seconds for one encode. None allows a time that grows with the pixels."""
    _checksum: str = ""

    passes, takes_grey, alignment, smallest_side = 1, False, 8, 64

    @classmethod
    def parse(
        cls, name: str, table: Mapping[str, Any], where: str, folder: Path
    ) -> "ProgramEncoder":
        """Check a program's table in an experiment file. This runs nothing."""
        table = check_keys(table, ("command", "ending", "timeout"), where)
        words, ending = table["command"], str(table.get("ending", cls.ending))
        if not (isinstance(words, list | tuple) and words and all(map(_is_word, words))):
            raise InputError(
                f'{where}: command must be a list of words, such as ["x265", "--qp", "{{qp}}"]. '
                "No shell reads it."
            )
        if (
            not (ending[:1] == "." and ending[1:].isalnum() and ending.isascii())
            or ending == ".yuv"
        ):
            raise InputError(f'{where}: ending must be like ".265", not "{ending}".')
        timeout = (
            values.number(table["timeout"], f"{where}: timeout", most=10**7)
            if "timeout" in table
            else None
        )
        program = cls(name, tuple(map(str, words)), folder.absolute(), ending, timeout)
        program._check_placeholders(where)
        return replace(program, _checksum=program._hash_files())

    @property
    def _placeholders(self) -> set[str]:
        return {name for word in self.words for name in _PLACEHOLDER.findall(word)}

    def _check_placeholders(self, where: str) -> None:
        used = self._placeholders
        for name in sorted(used.difference(_PLACEHOLDERS)):
            raise InputError(f"{where}: {{{name}}} is unknown. {suggest(name, _PLACEHOLDERS)}")
        for needed in (_INPUTS, ["output"], set().union(*_RATES.values())):
            if used.isdisjoint(needed):
                spelt = " or ".join(f"{{{name}}}" for name in sorted(needed))
                raise InputError(f"{where}: the command needs {spelt}.")
        if used >= set(_INPUTS):
            raise InputError(f"{where}: the command has both {{input}} and {{y4m}}. Keep one.")
        if sum(not used.isdisjoint(names) for names in _RATES.values()) > 1:
            raise InputError(
                f"{where}: the command has two units of rate. Define a program for each."
            )

    def _locate(self, place: int, word: str) -> tuple[str, Path | None]:
        """Return the file that a word names, alone or after `=`, and the text before it."""
        if place == 0:
            path = self.folder / Path(word).expanduser()
            program = shutil.which(path if Path(word).name != word else word)
            return "", Path(program).absolute() if program else None
        for start in ("", "".join(word.partition("=")[:2])):
            name = word.removeprefix(start)
            if {".", "/"} & set(name) and os.path.isfile(path := self.folder / name):  # noqa: PTH113
                return start, path
        return "", None

    def _hash_files(self) -> str:
        """Hash the program, and the files that its command names, such as a configuration."""
        paths = [self._locate(place, word)[1] for place, word in enumerate(self.words)]
        try:
            return digest([file_sha256(path) for path in paths if path]) if paths[0] else ""
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read ({error.strerror}).") from error

    @property
    def checksum(self) -> str:
        return self._checksum

    @property
    def writes_reconstruction(self) -> bool:
        return "reconstruction" in self._placeholders

    def record(self) -> dict[str, Any]:
        timeout = {"timeout": self.timeout} if self.timeout else {}
        return {"command": list(self.words), "ending": self.ending, **timeout}

    def rate_obstacle(self, rate: Pass) -> str:
        is_taken = self._placeholders & _RATES[rate.unit]
        return "" if is_taken else f"the command of {self.name} has no {{{rate.unit}}}"

    def command(self, encoding: Encoding, pass_: Pass) -> list[str]:
        (width, height), fps = self.coded_size(encoding), encoding.fps
        filled = {
            **_INPUTS,
            **{"output": self.stream_name, "reconstruction": RECONSTRUCTION},
            **{
                "width": width,
                "height": height,
                "frames": encoding.frames,
                "depth": encoding.depth,
            },
            **{"fps": f"{float(fps):g}", "fps_num": fps.numerator, "fps_den": fps.denominator},
            **{"qp": pass_.qp, "crf": f"{pass_.crf or 0:g}"},
            **{"kbps": pass_.kbps, "bps": 1000 * (pass_.kbps or 0)},
        }
        return [_PLACEHOLDER.sub(lambda name: str(filled[name[1]]), word) for word in self.words]

    def run(self, encoding: Encoding, pass_: Pass, frames: Iterable[Picture], folder: Path) -> None:
        if not (checksum := self._hash_files()):
            raise McfrucError(
                f"{self.name}: '{self.words[0]}' is not a program. Install it, or give its path."
            )
        if checksum != self._checksum:
            raise McfrucError(
                f"{self.name}: its program or files are not those that the run started with. Use "
                "the same on every machine, and run again."
            )
        command = self.command(encoding, pass_)
        for place, word in enumerate(self.words):
            start, path = self._locate(place, word)
            command[place] = f"{start}{path}" if path else command[place]
        self._write_inputs(encoding, frames, folder)
        megapixels = encoding.width * encoding.height * encoding.frames / 1e6
        seconds = self.timeout or _SECONDS_TO_START + _SECONDS_PER_MEGAPIXEL * megapixels
        outputs = [self.stream_name, *[RECONSTRUCTION] * self.writes_reconstruction]
        _run_program(self.name, command, folder, seconds, outputs)

    def _write_inputs(self, encoding: Encoding, frames: Iterable[Picture], folder: Path) -> None:
        (width, height), fps = self.coded_size(encoding), encoding.fps
        tags = f"W{width} H{height} F{fps.numerator}:{fps.denominator} Ip A1:1"
        header = f"YUV4MPEG2 {tags} C{'420jpeg' if encoding.depth == 8 else '420p10'}\n".encode()
        is_y4m = "y4m" in self._placeholders
        with (folder / _INPUTS["y4m" if is_y4m else "input"]).open("wb") as file:
            file.write(header * is_y4m)
            for frame in frames:
                file.writelines([b"FRAME\n" * is_y4m, *(plane.data for plane in frame)])

    def video_bytes(self, stream: Path, frames: int) -> int:
        with stream.open("rb") as file:
            head = file.read(8)
        if head[:4] not in (b"DKIF", b"\x1a\x45\xdf\xa3") and head[4:] != b"ftyp":
            return stream.stat().st_size
        try:  # IVF, Matroska or MP4.
            with av.open(f"file:{stream.absolute()}") as container:
                return sum(packet.size for packet in container.demux(video=0))
        except (av.FFmpegError, IndexError) as error:
            raise McfrucError(f"Its container cannot be read ({error}).") from error


def _is_word(word: object) -> bool:
    return isinstance(word, str | int | float | Path) and "\0" not in str(word)


def _run_program(
    name: str, command: list[str], folder: Path, seconds: float, outputs: list[str]
) -> None:
    """Run a command to its end. If it fails or omits an output, raise with its last lines."""
    with tempfile.TemporaryFile(dir=folder) as log:
        try:
            with _process_group() as group:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    cwd=folder,
                    process_group=group,
                )
                problem = _wait(process, seconds)
        except OSError as error:
            problem = f"cannot be started ({error.strerror})"
        for output in outputs:
            if not problem and not (
                (folder / output).is_file() and (folder / output).stat().st_size
            ):
                problem = f"exited with code 0, but did not write {output}"
        if problem:
            log.seek(max(0, log.seek(0, os.SEEK_END) - _LOG_BYTES))
            lines = log.read().decode(errors="replace").splitlines()[-_LOG_LINES:] or ["(none)"]
            ending = "".join(f"\n    {line}" for line in lines)
            raise McfrucError(
                f"The program of {name} {problem}.\n  command: {shlex.join(command)}\n"
                f"  output:{ending}"
            )


def _wait(process: "subprocess.Popen[bytes]", seconds: float) -> str:
    """Wait for a process, and say how it failed, if it did."""
    deadline = time.monotonic() + seconds
    try:
        while (code := process.poll()) is None:
            raise_if_cancelled()
            if time.monotonic() > deadline:
                return f"was stopped after {seconds:.0f} s. If it needs longer, raise its timeout"
            time.sleep(_POLL_SECONDS)
    finally:
        process.kill()
        process.wait()
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}" * bool(code)


@contextmanager
def _process_group() -> Iterator[int | None]:
    """Yield a process group whose members, children included, end with the block or with us."""
    if os.name != "posix":
        yield None
        return
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    with subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0) as watchdog:
        try:
            yield watchdog.pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(watchdog.pid, signal.SIGKILL)
