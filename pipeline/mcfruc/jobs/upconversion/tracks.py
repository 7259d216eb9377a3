"""FFmpeg's options that carry a source's extras over, with a notice for each that is lost."""

from collections.abc import Iterator

from mcfruc.common.errors import Notify
from mcfruc.jobs.upconversion.extras import Audio, Extras
from mcfruc.jobs.upconversion.formats import Container

Option = tuple[str, str]
"""A name without its dash, and a value. Input 1 is the source."""

_OPUS_LAYOUTS = {
    **{name: name for name in ("mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1")},
    **{f"{name}(side)": name for name in ("quad", "5.0", "5.1")},
    **{"1 channels": "mono", "2 channels": "stereo", "6 channels": "5.1", "8 channels": "7.1"},
    **{"2.1": "5.1", "3.1": "5.1", "4.0": "6.1", "4.1": "6.1", "6.0": "6.1", "7.0": "7.1"},
}
"""Opus knows eight layouts. This is the one that has a place for every channel of a source's."""
_UNPLACED_CHANNELS = "255"


def carried_over(extras: Extras, container: Container, notify: Notify) -> Iterator[Option]:
    yield from _audio(extras.audio, container, notify)
    for index, codec in enumerate(extras.subtitles):
        if codec in container.subtitle_codecs:
            yield "map", f"1:s:{index}"
        else:
            notify(
                f"Its {codec} subtitles (track {index + 1}) do not fit the output's container, "
                "and are left out."
            )
    yield "c:s", "copy"
    if extras.has_attachments and container.takes_attachments:
        yield from (("map", "1:t"), ("c:t", "copy"))
    elif extras.has_attachments:
        notify("Its attachments, such as fonts, are left out. To keep them, write to .mkv.")
    yield from (("map_metadata", "1"), ("map_chapters", "1" if extras.has_chapters else "-1"))
    yield from (("metadata:s:v:0", f"{key}={value}") for key, value in extras.video_tags.items())
    if extras.stereo_mode in container.stereo_modes:
        yield "metadata:s:v:0", f"stereo_mode={extras.stereo_mode}"
    elif extras.stereo_mode:
        notify(f"Its stereo mode ({extras.stereo_mode}) does not fit the output's container.")


def _audio(tracks: tuple[Audio, ...], container: Container, notify: Notify) -> Iterator[Option]:
    place = 0
    for index, track in enumerate(tracks):
        if not track.codec:
            notify(f"Its audio track {index + 1} is of an unknown kind, and is left out.")
            continue
        yield "map", f"1:a:{index}"
        for name, value in _audio_coding(track, container, notify):
            yield f"{name}:a:{place}", value
        place += 1


def _audio_coding(track: Audio, container: Container, notify: Notify) -> Iterator[Option]:
    if track.codec in container.audio_codecs:
        yield "c", "copy"
        return
    notify(f"Its {track.codec} audio does not fit the output's container, and is encoded again.")
    yield "c", container.audio_encoder
    if container.audio_encoder != "libopus":
        return
    if track.layout in _OPUS_LAYOUTS:
        yield "filter", f"aformat=channel_layouts={_OPUS_LAYOUTS[track.layout]}"
    else:
        notify(f"Opus has no {track.layout} layout. All channels are kept, but not their places.")
        yield "mapping_family", _UNPLACED_CHANNELS
