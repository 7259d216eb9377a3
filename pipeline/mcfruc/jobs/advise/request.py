"""What `advise` is asked, and the checks that need no encode."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mcfruc.codec.build import ffmpeg_build
from mcfruc.codec.choice import parse_encoders
from mcfruc.codec.ffmpeg_encoder import KEYINT_SETTINGS, FFmpegEncoder
from mcfruc.codec.protocol import HIGHEST_KBPS, Pass
from mcfruc.common import values
from mcfruc.common.errors import InputError, Notify
from mcfruc.common.spelling import option_name
from mcfruc.common.values import Size
from mcfruc.fruc.methods import Method
from mcfruc.jobs.advise.choice import EVERY_FRAME, Choice, Coding
from mcfruc.jobs.tools import trial_encoding
from mcfruc.measure.metrics import METRICS
from mcfruc.sweep.settings import RunOptions, SequenceSettings
from mcfruc.video.container import ContainerFrames
from mcfruc.video.options import VideoOptions
from mcfruc.video.video_file import Selection, VideoFile

_HIGHEST_FACTOR = 60
_AUTO_SCALES = (1, 0.75, 0.5, 0.33)
_MOST_SCALES = 12
_SMALLEST_SIDE = 16
"""No picture is shrunk below one macroblock."""
_MOST_BUDGETS = 100
_HIGHEST_PSNR = 100
_LONGEST_KEYINT_SECONDS = 3600
_KEYINT_TOLERANCE = 0.01
"""An interval between I-frames that misses `--keyint` by more than this share gets a notice."""
_MOST_UNEVEN_SHARE = 0.03
"""The frames' durations may differ from the usual one by this share in all."""
_MOST_UNEVEN_FRAMES = 5
"""In a short clip they may differ by this many frames."""
_SHORTEST_STEP = 0.5
"""FFmpeg drops a frame that follows another after less than this share of the usual step."""
_RATE_CAPS = ("maxrate", "minrate", "vbv-maxrate", "mbr")
"""With one of these settings, the rate no longer follows the CRF."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """What `advise` is asked, once it is checked."""

    budgets: list[float]
    min_psnr: float | None
    is_fast: bool
    """Whether to predict, and not to encode every choice at every budget."""
    verifies: bool
    metrics: tuple[str, ...]
    choices: list[Choice]
    """The choices by falling size, and then by rising factor. The first is plain coding."""
    coding: Coding
    options: VideoOptions
    selection: Selection
    jobs: int | None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Request":
        """Check the arguments of `advise`, which are given by their names."""
        options = VideoOptions.parse(given)
        settings = SequenceSettings.parse({name: given[name] for name in ("colour", "metrics")})
        budgets = _parse_budgets(given["kbps"])
        min_psnr = given["min_psnr"]
        if min_psnr is not None:
            min_psnr = values.number(min_psnr, option_name("min_psnr"), most=_HIGHEST_PSNR)
            if budgets:
                raise InputError(
                    f"Give {option_name('kbps')} or {option_name('min_psnr')}, not both."
                )
        verifies = values.switch(given["verify"], option_name("verify"))
        if settings.metrics and not verifies:
            raise InputError(
                f"{option_name('metrics')} needs {option_name('verify')}, since only real encodes "
                "can be scored."
            )
        asks_for_fast = values.switch(given["fast"], option_name("fast"))
        # Only a prediction can be verified, or can choose the budgets.
        is_fast = asks_for_fast or verifies or not budgets
        coding = _parse_coding(given)
        if is_fast:
            _check_for_prediction(coding.encoder)
        highest_rate = Pass(kbps=round(max(budgets, default=1)))
        obstacle = coding.encoder.rate_obstacle(highest_rate)
        if obstacle:
            raise InputError(f"{option_name('kbps')}: {obstacle}.")
        return cls(
            budgets=budgets,
            min_psnr=min_psnr,
            is_fast=is_fast,
            verifies=verifies,
            metrics=settings.metrics,
            choices=_parse_choices(given["factors"], given["scales"]),
            coding=coding,
            options=options,
            selection=Selection.of(options, settings.colour),
            jobs=RunOptions.parse({"jobs": given["jobs"]}).jobs,
        )

    @property
    def is_ladder(self) -> bool:
        """Whether the budgets are left to us."""
        return not self.budgets and self.min_psnr is None

    @property
    def compares_sizes(self) -> bool:
        return any(choice.shrinks for choice in self.choices)

    @property
    def drops_frames(self) -> bool:
        """Whether any choice drops frames."""
        return any(choice.drops_frames for choice in self.choices)

    @property
    def period(self) -> int:
        """The least number of frames after which every choice codes a frame."""
        return math.lcm(*(choice.factor for choice in self.choices))

    def check_tools(self) -> None:
        """Refuse an encoder, a setting or a metric that this FFmpeg lacks."""
        trial = replace(trial_encoding(self.options.depth, self.selection.colour), group=None)
        self.coding.encoder.check(trial, "crf" if self.is_fast else "kbps")
        ffmpeg_build().require(METRICS[name].filter for name in self.metrics)

    def check_video(self, video: VideoFile) -> None:
        """Refuse a video that this request cannot be answered for."""
        method = self.coding.method
        if video.depth > method.traits.deepest:
            raise InputError(
                f"{method} takes at most {method.traits.deepest} bits. Give "
                f"{option_name('depth', 8)}."
            )
        for name in self.metrics:
            if min(video.selected_size(self.selection)) < METRICS[name].smallest_side:
                raise InputError(f"{name} needs {METRICS[name].smallest_side} pixels a side.")
        if self.is_fast and video.overridden_fps is None and _has_uneven_clock(video):
            rate = f"{float(video.fps):.5g}"
            raise InputError(
                f"{video.path}: {video.variable_rate} Advice needs a constant rate. Make one with "
                f"`mcfruc upconvert IN OUT.mkv --to-fps {rate} --method repeat --crf 0`, which "
                f"keeps the sound in step. Or give {option_name('fps')} {rate}, to space its "
                "frames evenly."
            )

    def with_usable_sizes(self, source: Size, notify: Notify) -> "Request":
        """Return it without the scales that are too small, or that give another one's size."""
        encoder = self.coding.encoder
        least = max(encoder.smallest_side, _SMALLEST_SIDE)
        scale_of_size = {source: EVERY_FRAME.scale}
        for choice in self.choices:
            if choice.drops_frames or not choice.shrinks:
                continue
            width, height = size = choice.size(source)
            skipped = f"The scale {choice.scale:g} is skipped"
            if min(size) < least:
                notify(
                    f"{skipped}: it gives {width}x{height}, and {encoder.name} needs {least} "
                    "pixels a side."
                )
            elif size in scale_of_size:
                notify(f"{skipped}: it gives {width}x{height}, as {scale_of_size[size]:g} does.")
            else:
                scale_of_size[size] = choice.scale
        choices = [choice for choice in self.choices if choice.scale in scale_of_size.values()]
        if choices == [EVERY_FRAME]:
            raise InputError(
                f"No smaller size is left to compare. Give larger {option_name('scales')}."
            )
        return replace(self, choices=choices)

    def keyint_notices(self, fps: Fraction) -> Iterator[str]:
        """Yield a notice wherever the choices' intervals between I-frames differ in time."""
        coding = self.coding
        for name, value in coding.encoder.settings:
            if name in KEYINT_SETTINGS and coding.keyint:
                yield (
                    f"{option_name('keyint')} replaces {coding.encoder.name}'s setting "
                    f"{name}={value}."
                )
            elif name in KEYINT_SETTINGS:
                yield (
                    f"{name}={value} counts coded frames, so dropping frames puts I-frames "
                    "further apart in time, and that is part of its gain. "
                    f"{option_name('keyint')} holds the seconds equal."
                )
        if not coding.keyint:
            return
        for factor in dict.fromkeys(choice.factor for choice in self.choices):
            seconds = float(coding.keyint_frames(Choice(factor), fps) * factor / fps)
            if abs(seconds / coding.keyint - 1) > _KEYINT_TOLERANCE:
                yield (
                    f"At D = {factor}, I-frames are {seconds:.3g} s apart, since "
                    f"{coding.keyint:g} s is no whole number of coded frames."
                )


def _has_uneven_clock(video: VideoFile) -> bool:
    """Tell whether its frame rate varies by more than some jitter, or a few dropped frames."""
    if not video.variable_rate or not isinstance(video.reader, ContainerFrames):
        return bool(video.variable_rate)
    steps = np.diff(video.reader.timing.times) * float(video.fps)
    allowed = max(_MOST_UNEVEN_SHARE * len(steps), _MOST_UNEVEN_FRAMES)
    is_uneven = np.abs(steps - 1).sum() > allowed
    return bool(is_uneven or (steps < _SHORTEST_STEP).any())


def _parse_budgets(value: object) -> list[float]:
    if value is None:
        return []
    budgets = sorted(
        values.several(value, option_name("kbps"), partial(values.number, most=HIGHEST_KBPS))
    )
    if len(budgets) > _MOST_BUDGETS:
        raise InputError(f"{option_name('kbps')} takes at most {_MOST_BUDGETS} budgets.")
    return budgets


def _parse_choices(given_factors: object, given_scales: object) -> list[Choice]:
    parse_factor = partial(values.whole_number, least=1, most=_HIGHEST_FACTOR)
    factors = sorted({1, *values.several(given_factors, option_name("factors"), parse_factor)})
    scales = sorted({1.0, *_parse_scales(given_scales)}, reverse=True)
    choices = [Choice(factor, scale) for scale in scales for factor in factors]
    if choices == [EVERY_FRAME]:
        raise InputError(
            f"{option_name('factors')} needs a factor above 1, or {option_name('scales')} a scale "
            "below 1, to compare with coding every frame."
        )
    return choices


def _parse_scales(value: object) -> tuple[float, ...]:
    if value is None:
        return ()
    if isinstance(value, str) and value.strip().lower() == "auto":
        return _AUTO_SCALES
    scales = values.several(value, option_name("scales"), _parse_scale)
    if len(scales) > _MOST_SCALES:
        raise InputError(f"{option_name('scales')} takes at most {_MOST_SCALES} scales.")
    return scales


def _parse_scale(value: object, name: str) -> float:
    """Parse a number, or a fraction such as 2/3."""
    numerator, slash, denominator = str(value).partition("/")
    try:
        scale = float(numerator) / float(denominator) if slash else float(numerator)
    except (ValueError, ZeroDivisionError):
        scale = math.nan
    if not 0 < scale <= 1:
        raise InputError(
            f"{name} takes auto, or numbers above 0 and at most 1, such as 0.5 or 2/3. "
            f"'{value}' is neither."
        )
    return scale


def _parse_coding(given: Mapping[str, Any]) -> Coding:
    encoder, *others = parse_encoders(given["encoder"], option_name("encoder"))
    if others or not isinstance(encoder, FFmpegEncoder):
        raise InputError(f"{option_name('encoder')} takes one built-in encoder, or one variant.")
    keyint = given["keyint"]
    if keyint is not None:
        keyint = values.number(keyint, option_name("keyint"), most=_LONGEST_KEYINT_SECONDS)
        if not encoder.keyint_setting:
            raise InputError(
                f"{option_name('keyint')}: {encoder.name} cannot put I-frames at any interval."
            )
    return Coding(encoder, Method.parse(given["method"], option_name("method")), keyint)


def _check_for_prediction(encoder: FFmpegEncoder) -> None:
    if encoder.highest_crf is None:
        raise InputError(
            f"Fast advice needs a CRF, and {encoder.name} has none. Give {option_name('kbps')} "
            "alone."
        )
    for name, _ in encoder.settings:
        if name in _RATE_CAPS:
            raise InputError(
                f"Fast advice needs the rate to follow the CRF, and {encoder.name}'s {name} "
                f"limits it. Leave that setting out, or give {option_name('kbps')} alone, for the "
                "full search."
            )
