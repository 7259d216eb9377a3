"""The commands that carry advice out: one codes, and one restores the frames and the size."""

import os
import shlex
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from mcfruc.codec.protocol import Pass
from mcfruc.common.errors import Notify
from mcfruc.common.spelling import flag
from mcfruc.fruc.method_process import MethodFile
from mcfruc.fruc.names import DEFAULT_METHOD
from mcfruc.jobs.advise.candidates import Candidate
from mcfruc.jobs.advise.choice import EVERY_FRAME
from mcfruc.jobs.upconvert.audio import audio_options
from mcfruc.jobs.upconvert.output import CONTAINERS, OutputFile
from mcfruc.jobs.upconvert.source import InputVideo
from mcfruc.video.ffmpeg import ffmpeg_program
from mcfruc.video.hints import stem_of
from mcfruc.video.scaling import LARGEST_ASPECT_TERM, resized_aspect
from mcfruc.video.storage import StoredFrames
from mcfruc.video.video_file import Selection, VideoFile

PLACEHOLDER = "INPUT"
"""It stands for a video that FFmpeg cannot read as we do."""

Command = list[str]

_ENDING = ".mkv"
_OPTION_NAMES = {"vcodec": "c:v", "video_bitrate": "b:v"}
"""FFmpeg's names for the options that ffmpeg-python calls otherwise."""


def format_command(command: Command) -> str:
    """Quote a command for this system's shell."""
    return subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)


@dataclass(frozen=True)
class Commands:
    """The maker of the commands for one choice."""

    video: VideoFile
    """The user's video."""
    selection: Selection
    is_file: bool
    """Whether that video is the user's own file, and not our copy of a pipe or of frames."""
    candidate: Candidate
    """The encode that the commands must make, of all the selected frames."""
    notify: Notify

    def file_name(self, ending_of_stem: str) -> str:
        """Name an output after the video, so that no program sees an option or a pattern."""
        stem = stem_of(self.video.path).replace(":", "_").replace("%", "_")
        return _as_argument(f"{stem}_{ending_of_stem}{_ENDING}")

    def encode(self, passes: Iterable[Pass], target: str) -> list[Command]:
        """Return a command for each pass. They name the FFmpeg that the measurements used."""
        setup, scene = self.candidate.setup, self.candidate.scene
        encoder = self.candidate.coding.encoder_for(self.candidate.choice, scene.video.fps)
        reading = [ffmpeg_program(), *self._input(), "-map", f"0:V:{self._source.track}"]
        filters = self._filters()
        if filters:
            reading += ["-vf", ",".join(filters)]
        reading += ["-pix_fmt", setup.pixel_format.name]
        commands = []
        for pass_ in passes:
            options = encoder.output_options(setup.encoding, pass_)
            options.pop("passlogfile", None)  # FFmpeg's own name for it serves the user.
            writing = ["-f", "null", "-"] if pass_.number == 1 else [*self._other_tracks, target]
            commands.append([*reading, *_as_words(options.items()), *writing])
        return commands

    def restore(self, coded: str, target: str) -> list[Command]:
        """Return the command that restores dropped frames and the size, with no further loss."""
        choice, method = self.candidate.choice, self.candidate.coding.method
        if choice == EVERY_FRAME:
            return []
        command = ["mcfruc", "upconvert", coded, target]
        command += [flag("factor"), str(choice.factor)]
        command += [flag("length"), str(self.candidate.scene.frames)]
        if choice.shrinks:
            command += [flag("scale_to"), "{}x{}".format(*self.candidate.scene.size)]
        name = str(method)
        if isinstance(method.code, MethodFile):
            name = method.code.import_name
        if choice.drops_frames and name != DEFAULT_METHOD:
            command += [flag("method"), name]
        if self.video.depth > 8:
            command += [flag("depth"), "10"]
        return [[*command, flag("crf"), "0"]]

    @cached_property
    def _source(self) -> InputVideo:
        return InputVideo.of(self.video)

    @property
    def has_placeholder(self) -> bool:
        """Whether FFmpeg cannot read the video as we do."""
        reader = self.video.reader
        is_packed = isinstance(reader, StoredFrames) and bool(reader.storage.packer)
        is_foreign = self.video.kind == "images" or self.video.pix_fmt == "yv12"
        return is_packed or is_foreign or not self.is_file

    def _input(self) -> list[str]:
        video = self.video
        if self.has_placeholder:
            return ["-r", str(video.fps), "-i", PLACEHOLDER]
        path = f"file:{video.path}" if ":" in str(video.path) else _as_argument(str(video.path))
        if video.kind == "raw":
            geometry = [
                "-pixel_format",
                video.pix_fmt,
                "-video_size",
                f"{video.width}x{video.height}",
            ]
            return ["-f", "rawvideo", *geometry, "-framerate", str(video.fps), "-i", path]
        options = []
        if self._tags_may_change:
            # FFmpeg would restart its filters at a change, and they would lose count of the frames.
            options += ["-reinit_filter", "0"]
        if video.origins["fps"] != "header":
            options += ["-r", str(video.fps)]
        return [*options, "-i", path]

    @property
    def _tags_may_change(self) -> bool:
        """Whether each frame has colour tags of its own. They differ in a film that was joined."""
        return self.video.kind == "container"

    @property
    def _is_trimmed(self) -> bool:
        return bool(self.selection.start or self.selection.frames)

    def _filters(self) -> list[str]:
        """Return the filters that give the encoder the very frames that it was measured on."""
        setup, scene = self.candidate.setup, self.candidate.scene
        width, height = scene.size
        filters = []
        if self._is_trimmed:
            start = self.selection.start
            filters.append(f"trim=start_frame={start}:end_frame={start + scene.frames}")
            filters.append("setpts=PTS-STARTPTS")
        if self.candidate.choice.drops_frames:
            filters.append(f"framestep={self.candidate.choice.factor}")
        if self.selection.crop:
            filters.append(f"crop={width}:{height}:exact=1")
        conversion = self._to_coded_format()
        is_converted = bool(conversion) or self.video.pix_fmt != setup.pixel_format.name
        if is_converted and self._tags_may_change and not self._source.is_rgb:
            # Otherwise FFmpeg also converts later frames to the first one's matrix, luma and all.
            matrix = self.video.colour_tags.get("colorspace", "unknown")
            filters.append(f"setparams=colorspace={matrix}")
        return filters + conversion

    def _to_coded_format(self) -> list[str]:
        """Return the filters that reach the size and the pixel format of the coded pictures."""
        if self.candidate.choice.shrinks:
            return self._shrinking()
        setup = self.candidate.setup
        width, height = self.candidate.scene.size
        coded_width, coded_height = setup.encoder.coded_size(setup.encoding)
        if (coded_width, coded_height) == (width, height):
            changes_format = self.video.pix_fmt != setup.pixel_format.name
            if self._source.is_rgb or (self._is_full_range and changes_format):
                return self._conversion(setup.pixel_format.name)
            return []  # FFmpeg's own conversion, if any, leaves the luma as it is.
        # In 4:2:0 itself, FFmpeg would pad from an even size.
        unsubsampled = replace(setup.pixel_format, chroma="444")
        margins = f"right={coded_width - width}:bottom={coded_height - height}"
        return [
            *self._conversion(unsubsampled.name),
            f"pad={coded_width}:{coded_height}",
            f"fillborders={margins}:mode=smear",
            *self._same_range(setup.pixel_format.name),
        ]

    def _shrinking(self) -> list[str]:
        """Return the filters that shrink the pictures, and keep their range and shape on screen."""
        setup, source_size = self.candidate.setup, self.candidate.scene.size
        width, height = size = self.candidate.choice.size(source_size)
        aspect = resized_aspect(self.video.pixel_aspect, source_size, size)
        levels = "pc" if self._is_full_range and not self._source.is_rgb else "tv"
        filters = []
        if self._source.is_rgb:
            filters += self._conversion(replace(setup.pixel_format, chroma="444").name)
        return [
            *filters,
            f"scale={width}:{height}:flags=lanczos:in_range={levels}:out_range={levels}",
            f"format={setup.pixel_format.name}",
            f"setsar=sar={aspect}:max={LARGEST_ASPECT_TERM}",
        ]

    @property
    def _is_full_range(self) -> bool:
        """Whether FFmpeg takes the video for full range, as it does all grey."""
        return bool(self.video.full_range) or self.video.chroma == "mono"

    def _conversion(self, pixel_format: str) -> list[str]:
        """Return the filters that reach a pixel format with luma as we read it."""
        if self._source.is_rgb:
            return ["scale=out_color_matrix=bt601:out_range=tv", f"format={pixel_format}"]
        return self._same_range(pixel_format)

    def _same_range(self, pixel_format: str) -> list[str]:
        """Return filters that convert without squeezing full range, as FFmpeg otherwise would."""
        levels = "pc" if self._is_full_range else "tv"
        return [f"scale=in_range={levels}:out_range={levels}", f"format={pixel_format}"]

    @cached_property
    def _other_tracks(self) -> list[str]:
        """The options that keep all sound, and the subtitles that can be copied."""
        extras = self._source.extras
        if self.has_placeholder or not (extras.audio or extras.subtitles):
            return []
        container = CONTAINERS[_ENDING]
        if self._is_trimmed:  # Only decoded sound can be cut at a frame.
            container = replace(container, audio_codecs=())
        source = ["-protocol_whitelist", "file", "-i", f"file:{self.video.path.absolute()}"]
        target = OutputFile(Path(f"coded{_ENDING}"), container)
        options = list(audio_options(source, extras.audio, target, self.notify, input_number=0))
        if self._is_trimmed:
            return _as_words([*options, ("af", self._audio_trim())]) if options else []
        for index, codec in enumerate(extras.subtitles):
            if codec in (*container.subtitle_codecs, "mov_text"):
                kept = sum(name.startswith("c:s:") for name, _ in options)
                coding = "srt" if codec == "mov_text" else "copy"
                options += [("map", f"0:s:{index}"), (f"c:s:{kept}", coding)]
        return _as_words(options)

    def _audio_trim(self) -> str:
        """Return the filters that keep the sound of the selected frames."""
        source, fps = self._source, self.video.fps
        start = float(self.selection.start / fps)
        if source.timing and len(source.timing.times) > self.selection.start:
            start = source.timing.times[self.selection.start] - float(source.origin)
        duration = float(self.candidate.scene.frames / fps)
        return f"atrim=start={start:.4f}:duration={duration:.4f},asetpts=PTS-{start:.4f}/TB"


def _as_argument(path: str) -> str:
    """Spell a path so that no program takes it for an option."""
    return f"./{path}" if path.startswith("-") else path


def _as_words(options: Iterable[tuple[str, object]]) -> list[str]:
    words = []
    for name, value in options:
        words += [f"-{_OPTION_NAMES.get(name, name)}", str(value)]
    return words
