"""An encoder that is a program of the user's, such as a standard's reference software."""

import re
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from mcfruc.codec.command_paths import fill_with_full_paths, paths_in_word
from mcfruc.codec.encoder_log import log_lines, warning_lines
from mcfruc.codec.named_files import NamedFile, check_unchanged, full_path
from mcfruc.codec.placeholders import (
    RATE_PLACEHOLDERS,
    RAW_INPUT,
    Y4M_INPUT,
    check_placeholders,
    fill,
    placeholder_values,
    placeholders_in,
)
from mcfruc.codec.program_process import read_log, run_program
from mcfruc.codec.protocol import RECONSTRUCTION, Encoder, Encoding, Pass
from mcfruc.common import values
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, McfrucError
from mcfruc.common.files import check_keys, digest
from mcfruc.video.y4m import write_y4m

_TABLE_KEYS = ("command", "ending", "timeout", "files", "check_reconstruction")
_DEFAULT_ENDING = ".bin"
_SECONDS_TO_START = 600
"""The fixed part of the default time limit. It leaves room to load a large neural network."""
_SECONDS_PER_MEGAPIXEL = 600
"""The part that grows with the pixels of all frames. It leaves room for reference software."""
_LONGEST_TIMEOUT = 10**7
"""This is nearly four months, in seconds. A longer one is a typing error."""


@dataclass(frozen=True)
class ProgramEncoder(Encoder):
    """A command with placeholders. It runs without a shell, in an empty folder."""

    words: tuple[str, ...]
    """The program and its arguments, as the user wrote them."""
    base_folder: Path
    """The folder from which the command's relative paths start."""
    ending: str = _DEFAULT_ENDING
    """The ending of the stream's file, from which some programs choose their container."""
    timeout: float | None = None
    """The most seconds for one encode. None allows a time that grows with the pixels."""
    listed_files: tuple[str, ...] = ()
    """The table's `files`: further files that the program reads, and its command does not name."""
    checks_reconstruction: bool = True
    constant_files: tuple[NamedFile, ...] = ()
    """Those of the inherited `files` whose change during a run fails the encode."""
    program_sha256: str = ""
    """It is empty if the program is not found, which fails only the cells that need it."""

    # `Encoder` explains these. The pictures' format is one that any program should take.
    passes = 1  # A program that needs two passes must run both itself.
    reads_its_own_input = True
    takes_grey = False
    alignment = 8  # HM and VTM take only whole coding blocks of 8x8.
    smallest_side = 64  # x265 and SVT-AV1 take no smaller picture.

    @classmethod
    def parse(
        cls, name: str, table: Mapping[str, Any], where: str, folder: Path
    ) -> "ProgramEncoder":
        """Check a program's table in an experiment file, and hash its files. This runs nothing.

        `where` names the table in error messages. A relative path starts at `folder`.
        """
        table = check_keys(table, _TABLE_KEYS, where)
        is_checked = table.get("check_reconstruction", True)
        program = cls(
            name,
            words=_parse_command(table["command"], where),
            base_folder=folder.absolute(),
            ending=_parse_ending(table.get("ending", _DEFAULT_ENDING), where),
            timeout=_parse_timeout(table.get("timeout"), where),
            listed_files=_parse_listed_files(table.get("files", ()), where),
            checks_reconstruction=values.switch(is_checked, f"{where}: check_reconstruction"),
        )
        check_placeholders(program._placeholders, where)
        return program._with_hashes()

    @property
    def _placeholders(self) -> set[str]:
        return placeholders_in(*self.words)

    def _find_program(self) -> Path | None:
        """Look for a bare name on the PATH, and for any other path from `base_folder`."""
        word = self.words[0]
        is_bare_name = Path(word).name == word
        found = shutil.which(word if is_bare_name else full_path(word, self.base_folder))
        return Path(found).absolute() if found else None

    def _with_hashes(self) -> "ProgramEncoder":
        """Return it with the hashes of the program and of the files that it names or lists."""
        files = []
        constant_files = []
        for word in self.words[1:]:
            for path in paths_in_word(word, self.base_folder):
                hashed = [NamedFile.read(file) for file in path.files]
                files += hashed
                # The program may well write to `csv=log.csv:ref=1` or to `qp{qp}.log` as it runs.
                may_be_its_log = path.is_list_item or bool(placeholders_in(word))
                if not may_be_its_log:
                    constant_files += hashed
        listed = [NamedFile.read(full_path(name, self.base_folder)) for name in self.listed_files]
        program = self._find_program()
        return replace(
            self,
            files=tuple(files + listed),
            constant_files=tuple(constant_files + listed),
            program_sha256=NamedFile.read(program).sha256 if program else "",
        )

    @property
    def checksum(self) -> str:
        """A hash of the program and its files. It is empty if the program is not found."""
        if not self.program_sha256:
            return ""
        return digest([self.program_sha256, *(file.sha256 for file in self.files)])

    @property
    def writes_reconstruction(self) -> bool:
        return "reconstruction" in self._placeholders

    def record(self) -> dict[str, Any]:
        """Return the table from which `parse` would make it again."""
        table: dict[str, Any] = {"command": list(self.words), "ending": self.ending}
        if self.timeout:
            table["timeout"] = self.timeout
        if self.listed_files:
            table["files"] = list(self.listed_files)
        if not self.checks_reconstruction:
            table["check_reconstruction"] = False
        return table

    def rate_obstacle(self, rate: Pass) -> str:
        """Say so if the command has no placeholder for the rate's unit, or return nothing."""
        if self._placeholders.intersection(RATE_PLACEHOLDERS[rate.unit]):
            return ""
        return f"the command of {self.name} has no {{{rate.unit}}}"

    def _placeholder_values(self, encoding: Encoding, pass_: Pass) -> dict[str, object]:
        return placeholder_values(encoding, pass_, self.coded_size(encoding), self.stream_name)

    def command(self, encoding: Encoding, pass_: Pass) -> list[str]:
        """Return the words with their paths as written, so that no key depends on the machine."""
        filling = self._placeholder_values(encoding, pass_)
        return [fill(word, filling) for word in self.words]

    def run(self, encoding: Encoding, pass_: Pass, frames: Iterable[Picture], folder: Path) -> None:
        """Write the frames into the empty `folder`, and run the program there."""
        program = self._find_program()
        if program is None:
            raise McfrucError(
                f"{self.name}: '{self.words[0]}' is not a program. Install it, or give its path."
            )
        check_unchanged([NamedFile(program, self.program_sha256), *self.constant_files], self.name)
        self._write_input(encoding, frames, folder)
        filling = self._placeholder_values(encoding, pass_)
        command = [str(program)]
        for word in self.words[1:]:
            command.append(fill_with_full_paths(word, filling, self.base_folder))
        outputs = [self.stream_name]
        if self.writes_reconstruction:
            outputs.append(RECONSTRUCTION)
        run_program(self.name, command, folder, self._time_limit(encoding), outputs)

    def _time_limit(self, encoding: Encoding) -> float:
        """Return the most seconds that one encode may take."""
        if self.timeout:
            return self.timeout
        megapixels = encoding.width * encoding.height * encoding.frames / 1e6
        return _SECONDS_TO_START + _SECONDS_PER_MEGAPIXEL * megapixels

    def _write_input(self, encoding: Encoding, frames: Iterable[Picture], folder: Path) -> None:
        if "y4m" in self._placeholders:
            with (folder / Y4M_INPUT).open("wb") as file:
                write_y4m(file, frames, encoding.fps, "420", pixel_aspect=Fraction(1))
        else:
            with (folder / RAW_INPUT).open("wb") as file:
                file.writelines(plane.data for frame in frames for plane in frame)

    def logged_warnings(self, folder: Path) -> list[str]:
        """Return the warnings that the program printed when it ran in this folder."""
        return warning_lines(log_lines(read_log(folder)))


def _parse_command(command: Any, where: str) -> tuple[str, ...]:
    if not _is_list_of_words(command) or not command:
        raise InputError(
            f'{where}: command must be a list of words, such as ["x265", "--qp", "{{qp}}"]. '
            "No shell reads it."
        )
    return tuple(str(word) for word in command)


def _parse_ending(value: object, where: str) -> str:
    ending = str(value)
    # FFmpeg would write, or read, a stream that ends in .yuv as raw video.
    if not re.fullmatch(r"\.[A-Za-z0-9]+", ending) or ending == ".yuv":
        raise InputError(f'{where}: ending must be like ".265", not "{ending}".')
    return ending


def _parse_timeout(value: object, where: str) -> float | None:
    if value is None:
        return None
    return values.number(value, f"{where}: timeout", most=_LONGEST_TIMEOUT)


def _parse_listed_files(paths: Any, where: str) -> tuple[str, ...]:
    if not _is_list_of_words(paths):
        raise InputError(f'{where}: files must be a list of paths, such as ["weights.bin"].')
    return tuple(str(path) for path in paths)


def _is_list_of_words(value: object) -> bool:
    """Tell whether each item of a list can be a program's argument, which holds no zero byte."""
    if not isinstance(value, list | tuple):
        return False
    return all(
        isinstance(word, str | int | float | Path) and "\0" not in str(word) for word in value
    )
