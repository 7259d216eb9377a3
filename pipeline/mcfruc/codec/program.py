"""An encoder that is a program of the user's, such as a standard's reference software."""

import glob
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from mcfruc.codec.encoder_log import log_lines, warning_lines
from mcfruc.codec.named_files import (
    NamedFile,
    check_unchanged,
    find_file,
    full_path,
    is_like_a_path,
)
from mcfruc.codec.program_process import read_log, run_program
from mcfruc.codec.protocol import RECONSTRUCTION, Encoder, Encoding, Pass
from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError, suggest
from mcfruc.common.files import check_keys, digest
from mcfruc.video.y4m import write_y4m

_KEYS = ("command", "ending", "timeout", "files", "check_reconstruction")
_INPUTS = {"input": "input.yuv", "y4m": "input.y4m"}
_RATES = {"qp": {"qp"}, "crf": {"crf"}, "kbps": {"kbps", "bps"}}
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_OUR_FILES = ("input", "y4m", "output", "reconstruction")
_FORMAT = ("width", "height", "frames", "depth", "fps", "fps_num", "fps_den", "fps_rounded")
_PLACEHOLDERS = _OUR_FILES + _FORMAT + ("qp", "crf", "kbps", "bps")
_PART = re.compile(r"[^\s=:,]+")
"""A value in a list of settings such as `a=1:b=matrix.cfg`, or a word in a line for a shell."""
_SECONDS_TO_START = 600
_SECONDS_PER_MEGAPIXEL = 600
"""These two make the default time limit, which leaves room for reference software."""
_LONGEST_TIMEOUT = 10**7


@dataclass(frozen=True)
class ProgramEncoder(Encoder):
    """A command with placeholders. It runs without a shell, in an empty folder."""

    words: tuple[str, ...]
    folder: Path
    """The folder from which the command's relative paths start."""
    ending: str = ".bin"
    timeout: float | None = None
    """The most seconds for one encode. None allows a time that grows with the pixels."""
    listed_files: tuple[str, ...] = ()
    """Further files that the program reads, which its command does not name."""
    constant_files: tuple[NamedFile, ...] = ()
    """The `files` that may not change during a run. Those in a longer word may be its own logs."""
    checks_reconstruction: bool = True
    program_sha256: str = ""
    """It is empty if the program is not found."""

    passes = 1
    takes_grey = False
    alignment = 8
    smallest_side = 64

    @classmethod
    def parse(
        cls, name: str, table: Mapping[str, Any], where: str, folder: Path
    ) -> "ProgramEncoder":
        """Check a program's table in an experiment file. This runs nothing."""
        table = check_keys(table, _KEYS, where)
        words, ending = table["command"], str(table.get("ending", cls.ending))
        if not words or not _is_list_of_words(words):
            raise InputError(
                f'{where}: command must be a list of words, such as ["x265", "--qp", "{{qp}}"]. '
                "No shell reads it."
            )
        if not re.fullmatch(r"\.[A-Za-z0-9]+", ending) or ending == ".yuv":
            raise InputError(f'{where}: ending must be like ".265", not "{ending}".')
        timeout = None
        if "timeout" in table:
            timeout = values.number(table["timeout"], f"{where}: timeout", most=_LONGEST_TIMEOUT)
        listed_files = table.get("files", ())
        if not _is_list_of_words(listed_files):
            raise InputError(f'{where}: files must be a list of paths, such as ["weights.bin"].')
        is_checked = table.get("check_reconstruction", True)
        program = cls(
            name,
            words=tuple(map(str, words)),
            folder=folder.absolute(),
            ending=ending,
            timeout=timeout,
            listed_files=tuple(map(str, listed_files)),
            checks_reconstruction=values.switch(is_checked, f"{where}: check_reconstruction"),
        )
        program._check_placeholders(where)
        return program._with_hashes()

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

    def _find_program(self) -> Path | None:
        word = self.words[0]
        is_bare_name = Path(word).name == word
        program = shutil.which(word if is_bare_name else full_path(word, self.folder))
        return Path(program).absolute() if program else None

    def _with_hashes(self) -> "ProgramEncoder":
        """Hash the program, and the files that its command or its table names."""
        named, inputs = [], []
        for word in self.words[1:]:
            for name in self._file_names(word):
                files = list(map(NamedFile.read, self._files_called(name[0])))
                named += files
                if name[0] in (word, word.partition("=")[2]) and not _PLACEHOLDER.search(word):
                    inputs += files
        listed = [NamedFile.read(full_path(name, self.folder)) for name in self.listed_files]
        program = self._find_program()
        return replace(
            self,
            files=tuple(named + listed),
            constant_files=tuple(inputs + listed),
            program_sha256=NamedFile.read(program).sha256 if program else "",
        )

    def _file_names(self, word: str) -> list[re.Match[str]]:
        """Find the names of files in a word: all of it, all after `=`, or else any of its parts."""
        for pattern in (r".+", r"(?<==).+"):
            whole = re.search(pattern, word, re.DOTALL)
            if whole and self._files_called(whole[0]):
                return [whole]
        parts = list(_PART.finditer(word))
        if len(word.split()) > 1:
            # In a line for a shell, a relative path or one after `>` may be a file that it writes.
            parts = [
                part
                for part in parts
                if full_path(part[0], Path()).is_absolute()
                and not word[: part.start()].rstrip().endswith(">")
            ]
        return [part for part in parts if self._files_called(part[0])]

    def _files_called(self, name: str) -> list[Path]:
        """Return the file of this name, or all that `qp{qp}.cfg` and the like may stand for."""
        placeholders = set(_PLACEHOLDER.findall(name))
        if not placeholders:
            file = find_file(name, self.folder)
            return [file] if file else []
        has_letters = any(map(str.isalpha, _PLACEHOLDER.sub("", name)))
        if placeholders.intersection(_OUR_FILES) or not (has_letters and is_like_a_path(name)):
            return []
        pattern = _PLACEHOLDER.sub("[0-9]*", glob.escape(str(full_path(name, self.folder))))
        matches = map(Path, glob.glob(pattern))  # noqa: PTH207 - pathlib takes no full path.
        return sorted(filter(Path.is_file, matches))

    @property
    def checksum(self) -> str:
        if not self.program_sha256:
            return ""
        return digest([self.program_sha256, *(file.sha256 for file in self.files)])

    @property
    def writes_reconstruction(self) -> bool:
        return "reconstruction" in self._placeholders

    def record(self) -> dict[str, Any]:
        table: dict[str, Any] = {"command": list(self.words), "ending": self.ending}
        if self.timeout:
            table["timeout"] = self.timeout
        if self.listed_files:
            table["files"] = list(self.listed_files)
        if not self.checks_reconstruction:
            table["check_reconstruction"] = False
        return table

    def rate_obstacle(self, rate: Pass) -> str:
        is_taken = self._placeholders & _RATES[rate.unit]
        return "" if is_taken else f"the command of {self.name} has no {{{rate.unit}}}"

    def _fill(self, text: str, encoding: Encoding, pass_: Pass) -> str:
        """Replace the placeholders in a text."""
        width, height = self.coded_size(encoding)
        filled = {
            **_INPUTS,
            "output": self.stream_name,
            "reconstruction": RECONSTRUCTION,
            "width": width,
            "height": height,
            "frames": encoding.frames,
            "depth": encoding.depth,
            "fps": f"{float(encoding.fps):g}",
            "fps_num": encoding.fps.numerator,
            "fps_den": encoding.fps.denominator,
            "fps_rounded": max(1, round(encoding.fps)),
            "qp": pass_.qp,
            "crf": f"{pass_.crf or 0:g}",
            "kbps": pass_.kbps,
            "bps": 1000 * (pass_.kbps or 0),
        }
        return _PLACEHOLDER.sub(lambda name: str(filled[name[1]]), text)

    def command(self, encoding: Encoding, pass_: Pass) -> list[str]:
        return [self._fill(word, encoding, pass_) for word in self.words]

    def _arguments(self, encoding: Encoding, pass_: Pass) -> Iterator[str]:
        """Yield the words after the program's name, with a full path for each file."""
        for word in self.words[1:]:
            argument, done = "", 0
            for name in self._file_names(word):
                argument += self._fill(word[done : name.start()], encoding, pass_)
                argument += str(full_path(self._fill(name[0], encoding, pass_), self.folder))
                done = name.end()
            yield argument + self._fill(word[done:], encoding, pass_)

    def run(self, encoding: Encoding, pass_: Pass, frames: Iterable[Picture], folder: Path) -> None:
        program = self._find_program()
        if program is None:
            raise McfrucError(
                f"{self.name}: '{self.words[0]}' is not a program. Install it, or give its path."
            )
        check_unchanged([NamedFile(program, self.program_sha256), *self.constant_files], self.name)
        self._write_input(encoding, frames, folder)
        megapixels = encoding.width * encoding.height * encoding.frames / 1e6
        seconds = self.timeout or _SECONDS_TO_START + _SECONDS_PER_MEGAPIXEL * megapixels
        outputs = [self.stream_name]
        if self.writes_reconstruction:
            outputs.append(RECONSTRUCTION)
        command = [str(program), *self._arguments(encoding, pass_)]
        run_program(self.name, command, folder, seconds, outputs)

    def _write_input(self, encoding: Encoding, frames: Iterable[Picture], folder: Path) -> None:
        if "y4m" in self._placeholders:
            with (folder / _INPUTS["y4m"]).open("wb") as file:
                write_y4m(file, frames, encoding.fps, "420", pixel_aspect=Fraction(1))
        else:
            with (folder / _INPUTS["input"]).open("wb") as file:
                file.writelines(plane.data for frame in frames for plane in frame)

    def logged_warnings(self, folder: Path) -> list[str]:
        return warning_lines(log_lines(read_log(folder)))


def _is_list_of_words(value: object) -> bool:
    return isinstance(value, list | tuple) and all(
        isinstance(word, str | int | float | Path) and "\0" not in str(word) for word in value
    )
