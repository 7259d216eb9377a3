"""Telling added light from another picture."""

import numpy as np

from mcfruc.video.content.thumbnails import Thumbnail, without_bars

_LEAST_LIGHT, _MOST_SHADE = 0.3, 0.1
_WHITE, _WHITE_SHARE = 230, 0.5


def is_flash(frames: list[Thumbnail], sides: list[Thumbnail]) -> bool:
    """Whether each frame is brighter than the frames on both sides, and almost nowhere darker."""
    if not sides:
        return False
    pictures = without_bars([*frames, *sides])
    lit, unlit = pictures[: len(frames)], pictures[len(frames) :]
    # At either end of a video, a brighter frame may as well belong to another scene.
    if len(sides) == 1 and (lit >= _WHITE).mean(axis=(1, 2)).max() < _WHITE_SHARE:
        return False
    return all(_adds_light(frame, unlit) for frame in lit)


def _adds_light(frame: Thumbnail, unlit: Thumbnail) -> bool:
    light = np.maximum(frame - unlit.max(axis=0), 0).mean()
    shade = np.maximum(unlit.min(axis=0) - frame, 0).mean()
    change = np.abs(frame - unlit).mean(axis=(1, 2)).max()
    return bool(light > _LEAST_LIGHT * change and shade < _MOST_SHADE * light)
