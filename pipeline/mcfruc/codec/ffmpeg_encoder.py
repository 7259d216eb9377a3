"""An encoder inside FFmpeg: its command, and a user's settings on top of ours."""

import re
import subprocess
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import ffmpeg

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.encoder_log import log_lines, warning_lines
from mcfruc.codec.named_files import NamedFile, check_unchanged, find_file
from mcfruc.codec.protocol import HIGHEST_KBPS, PASS_LOG, Encoder, Encoding, Pass, RateTooLowError
from mcfruc.common.arrays import Picture
from mcfruc.common.errors import InputError, did_you_mean, suggest
from mcfruc.common.spelling import option_name
from mcfruc.video.ffmpeg import QUIET, FFmpegError, ffmpeg_program, pipe_to_ffmpeg

Settings = dict[str, object]
"""Names and values: FFmpeg's output options without their dashes, or a library's parameters."""

REPORT = "report"
"""The file in which an encoder leaves the error of each frame, or the frame itself."""

KEYINT_SETTINGS = ("g", "keyint")
_RATE_SETTINGS = ("b", "bitrate", "targetbitrate", "tbr", "rc", "qp", "crf", "pass", "stats")
_TRIAL_RATES = {"kbps": Pass(kbps=500), "qp": Pass(qp=30), "crf": Pass(crf=30)}
_TRIAL_SIDE = 128
"""A picture of this width and height is quick to code, and every encoder takes it."""
# FFmpeg goes on after most of these, without the setting.
_COMPLAINT = re.compile(r"Error parsing|Unknown option|Invalid value|has not been used", re.I)
_LIKE_A_FILE = re.compile(r"/.*[A-Za-z]|\.[A-Za-z]+$")


@dataclass(frozen=True)
class _TrialLog:
    """What a trial encode printed."""

    lines: list[str]
    has_failed: bool


@dataclass(frozen=True)
class FFmpegEncoder(Encoder):
    """The base of the built-in encoders. With a name and `settings`, it is a user's variant."""

    settings: tuple[tuple[str, str], ...] = ()
    """The user's options of FFmpeg's encoder, and parameters of its library."""
    paths: tuple[tuple[str, Path], ...] = ()
    """The settings whose value names a file, each with the full path that the encoder is given."""

    family: ClassVar[str]
    """The name of the built-in encoder."""
    library: ClassVar[str]
    """FFmpeg's name for it."""
    highest_qp: ClassVar[int]
    highest_crf: ClassVar[int | None] = None
    """The end of its scale of constant quality, or None if it has no such mode."""
    takes_fractional_crf: ClassVar[bool] = False
    usual_crfs: ClassVar[tuple[int, int]]
    """The CRFs of a high and of the lowest quality, between which `advise` looks first."""
    meets_bit_rate: ClassVar[bool] = False
    """Whether a long encode spends the bit-rate that it is asked for, within a few percent."""
    keyint_setting: ClassVar[str] = "g"
    """The setting for the most coded frames between I-frames. It is empty if there is none."""
    highest_kbps: ClassVar[int] = HIGHEST_KBPS
    parameter_option: ClassVar[str] = ""
    """The FFmpeg option that carries `parameters` to its library."""
    common_options: ClassVar[tuple[str, ...]] = ()
    """Those of the options that FFmpeg offers to all encoders which this one reads."""
    parameter_of_option: ClassVar[Mapping[str, str]] = {}
    """The FFmpeg options that set the same thing as one of our `parameters` of another name."""

    measuring_settings: ClassVar[tuple[str, ...]] = ()
    """Those of our settings that only make it repeatable or checkable, and so slow a user down."""
    trial_settings: ClassVar[tuple[tuple[str, str], ...]] = ()
    """The settings that make it print its warnings in a trial encode."""

    def options(self, encoding: Encoding, pass_: Pass) -> Settings:
        """Return our FFmpeg options. The codec, the single thread and the bit-rate are added.

        With `parameters`, they must apply the pass's QP or CRF. Unless `encoding.group` is None,
        they must give one I-frame, and then a P-frame every `group` frames.
        """
        raise NotImplementedError

    def parameters(self, encoding: Encoding, pass_: Pass) -> Settings:
        """Return our parameters for its library."""
        return {}

    def pass_options(self, pass_: Pass) -> Settings:
        return {"pass": pass_.number, "passlogfile": "pass"}

    def refusal(self, log: str) -> str:
        """Return the reason if a failure's log says that the rate is too low, or else nothing."""
        return ""

    def has_analysed(self, pass_log: bytes, frames: int) -> bool:
        """Tell whether a first pass left a whole file of statistics."""
        return bool(pass_log)

    @property
    def is_built_in(self) -> bool:
        return self.name == self.family

    @property
    def base(self) -> "FFmpegEncoder | None":
        return None if self.is_built_in else type(self)(self.family)

    def variant(
        self, name: str, settings: tuple[tuple[str, str], ...], folder: Path
    ) -> "FFmpegEncoder":
        """Return it with a user's name and settings. A relative path starts at `folder`."""
        found = {setting: find_file(value, folder.absolute()) for setting, value in settings}
        paths = tuple((setting, path) for setting, path in found.items() if path)
        files = tuple(NamedFile.read(path) for _, path in paths)
        return replace(self, name=name, settings=settings, paths=paths, files=files)

    def record(self) -> dict[str, Any]:
        return {} if self.is_built_in else {"encoder": self.family, **dict(self.settings)}

    def with_keyint(self, frames: int) -> "FFmpegEncoder":
        """Return it with an I-frame at least every `frames` coded frames, whatever it had."""
        others = [setting for setting in self.settings if setting[0] not in KEYINT_SETTINGS]
        return replace(self, settings=(*others, (self.keyint_setting, str(frames))))

    def rate_obstacle(self, rate: Pass) -> str:
        if rate.crf is not None and self.highest_crf is None:
            return f"{self.name} has no CRF"
        if rate.crf is not None and rate.crf % 1 and not self.takes_fractional_crf:
            return f"{self.name} takes only whole numbers"
        highest = getattr(self, f"highest_{rate.unit}")
        is_beyond = getattr(rate, rate.unit) > highest
        return f"{self.name}'s scale ends at {highest}" if is_beyond else ""

    def _is_option(self, name: str) -> bool:
        """Tell an option of FFmpeg's encoder from a parameter of its library."""
        return name in self.common_options or name in ffmpeg_build().encoder_options(self.library)

    def output_options(self, encoding: Encoding, pass_: Pass) -> Settings:
        """Return all of FFmpeg's options for the encoder. A user's setting replaces ours."""
        options = {"vcodec": self.library, **self.options(encoding, pass_)}
        parameters = self.parameters(encoding, pass_)
        if not encoding.is_checked:
            for name in self.measuring_settings:
                options.pop(name, None)
                parameters.pop(name, None)
        paths = {name: str(path) for name, path in self.paths}
        for name, value in (dict(self.settings) | paths).items():
            # FFmpeg applies the parameters last, so ours would undo the user's option.
            parameters.pop(self.parameter_of_option.get(name, name), None)
            if self._is_option(name):
                options.pop(name, None)
                options[f"{name}:v"] = value
            else:
                # These characters have a meaning in FFmpeg's list of parameters.
                parameters[name] = re.sub(r"[\\:=']", r"\\\g<0>", value)
        if parameters:
            options[self.parameter_option] = ":".join(f"{n}={v}" for n, v in parameters.items())
        if pass_.number:
            options |= self.pass_options(pass_)
        if pass_.kbps:
            options["video_bitrate"] = f"{pass_.kbps}k"
        return options

    def command(self, encoding: Encoding, pass_: Pass) -> list[str]:
        pixels = self.pixel_format(encoding).name
        source = ffmpeg.input(
            "pipe:0",
            format="rawvideo",
            pix_fmt=pixels,
            video_size=self.coded_size(encoding),
            framerate=str(encoding.fps),
            threads=1,
        )
        target = self.stream_name
        muxer = encoding.muxer or self.muxer
        if pass_.number == 1:
            target = "-"
            muxer = "null"
        options = self.output_options(encoding, pass_)
        if encoding.is_checked:
            options = {"threads": 1, **options}
        output = source.output(
            target, format=muxer, pix_fmt=pixels, fps_mode="passthrough", **options
        )
        return list(output.global_args(*QUIET, "-filter_threads", "1").overwrite_output().compile())

    def run(self, encoding: Encoding, pass_: Pass, frames: Iterable[Picture], folder: Path) -> None:
        arguments = self.command(encoding, pass_)[1:]
        check_unchanged(self.files, self.name)
        (folder / REPORT).unlink(missing_ok=True)
        try:
            with pipe_to_ffmpeg(arguments, folder) as pipe:
                pipe.writelines(plane.data for frame in frames for plane in frame)
        except FFmpegError as error:
            refusal = self.refusal(error.log)
            if refusal:
                raise RateTooLowError(refusal) from error
            raise
        if pass_.number == 1:
            log = folder / PASS_LOG
            if not log.exists() or not self.has_analysed(log.read_bytes(), encoding.frames):
                raise FFmpegError(f"did not analyse all {encoding.frames} frames", arguments, "")

    def check(self, encoding: Encoding, unit: str) -> None:
        ffmpeg_build().require([self.library])
        for name, _ in self.settings:
            if name.lower() in (*_RATE_SETTINGS, self.parameter_option, "x264opts", "passlogfile"):
                raise InputError(
                    f"{self.name}: a variant cannot set '{name}'. Give the rate with "
                    f"{option_name('bpp')}, {option_name('kbps')}, {option_name('qp')} or "
                    f"{option_name('crf')}, and each parameter as a setting of its own."
                )
            if not self.parameter_option and not self._is_option(name):
                remedy = suggest(name, self._known_settings())
                raise InputError(f"{self.name}: '{name}' is unknown. {remedy}")
        rate = _TRIAL_RATES[unit]
        if self.settings and not self.rate_obstacle(rate):
            self._try_settings(encoding, rate)

    def _try_settings(self, encoding: Encoding, rate: Pass) -> None:
        """Code a few small frames, since only the library knows its parameters and their values."""
        complaints = self._complaints(encoding, rate)
        if not complaints:
            return
        alone = (self._with_only(setting) for setting in self.settings)
        culprit = next((one for one in alone if one._complaints(encoding, rate)), self)
        spelt = ":".join(map("=".join, culprit.settings))
        lines = [f"{self.name}: {self.family} does not take {spelt}. It says:"]
        lines += [f"    {line}" for line in complaints[:4]]
        hint = culprit._hint()
        if hint:
            lines.append(f"  {hint}")
        raise InputError("\n".join(lines))

    def _with_only(self, setting: tuple[str, str]) -> "FFmpegEncoder":
        paths = tuple(path for path in self.paths if path[0] == setting[0])
        return replace(self, settings=(setting,), paths=paths)

    def _hint(self) -> str:
        """Guess why its only setting is refused."""
        if len(self.settings) > 1:
            return ""
        ((name, value),) = self.settings
        if self.paths:
            return f"Check the contents of {self.paths[0][1]}."
        if _LIKE_A_FILE.search(value) or "file" in name:
            return (
                f"No file '{value}' was found. A path needs a dot or a slash, as in ./matrix, and "
                "starts at the experiment file, or else at the working folder."
            )
        return "" if self._is_option(name) else did_you_mean(name, self._known_settings())

    def _complaints(self, encoding: Encoding, rate: Pass) -> list[str]:
        """Return the lines in which a trial encode fails, or ignores a setting."""
        trial = self._trial(replace(encoding, width=_TRIAL_SIDE, height=_TRIAL_SIDE), rate)
        if trial.has_failed:
            return [line for line in trial.lines if "[info]" not in line] or ["(nothing)"]
        return [line for line in trial.lines if _COMPLAINT.search(line)]

    def setting_warnings(self, encoding: Encoding, rate: Pass) -> list[str]:
        def warnings(encoder: FFmpegEncoder) -> list[str]:
            talkative = replace(encoder, settings=self.trial_settings + encoder.settings)
            trial = talkative._trial(encoding, replace(rate, number=0), "level+warning")
            return warning_lines(trial.lines)

        if self.base is None:
            return []
        ours = warnings(self)
        if not ours:
            return []
        usual = warnings(self.base)
        return [line for line in ours if line not in usual]

    def _trial(self, encoding: Encoding, rate: Pass, log_level: str = "warning") -> _TrialLog:
        """Code two black frames, to see what the encoder says."""
        trial = replace(encoding, frames=2)
        black = bytes(trial.frames * self.pixel_format(trial).frame_bytes(*self.coded_size(trial)))
        command = [ffmpeg_program(), *self.command(trial, rate)[1:]]
        command[command.index("-loglevel") + 1] = log_level
        with tempfile.TemporaryDirectory() as folder:
            done = subprocess.run(
                command, input=black, capture_output=True, cwd=folder, check=False
            )
        lines = log_lines(done.stderr.decode(errors="replace"))
        return _TrialLog(lines, has_failed=done.returncode != 0)

    def _known_settings(self) -> list[str]:
        options = ffmpeg_build().encoder_options(self.library).union(self.common_options)
        return sorted(options.union(self.parameter_of_option.values()))


def read_report(folder: Path) -> str:
    return (folder / REPORT).read_text("latin-1") if (folder / REPORT).exists() else ""
