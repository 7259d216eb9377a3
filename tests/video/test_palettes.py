"""Images with a palette are read as their writer means them, and greys keep their values."""

import numpy as np
import pytest
import tifffile
from PIL import Image

from mcfruc import probe, read_video
from support import real_lumas

LUMAS = real_lumas(3, (48, 32))
RAMP = np.arange(256, dtype=np.uint8)
FALLING_GREYS = np.stack([RAMP[::-1]] * 3, axis=1)
COLOURS = np.stack([RAMP, RAMP // 2, RAMP[::-1]], axis=1)


def save_with_palette(path, indices, palette):
    image = Image.fromarray(indices).convert("P")
    image.putpalette(palette.tobytes())
    image.save(path)


def bt601(rgb):
    return 16 + rgb @ [0.299, 0.587, 0.114] * 219 / 255


@pytest.mark.parametrize("ending", ["png", "bmp", "tif", "tga"])
def test_a_grey_palette_gives_its_values_untouched(tmp_path, ending):
    palette = FALLING_GREYS.copy()
    palette[0] = 0, 255, 0  # No pixel uses it, like the entry that FFmpeg keeps for transparency.
    assert LUMAS.min() > 0
    for index, luma in enumerate(LUMAS):
        save_with_palette(tmp_path / f"{index}.{ending}", luma, palette)
    assert np.array_equal(read_video(tmp_path), 255 - LUMAS)
    assert probe(tmp_path, fps=25)["warnings"] == []


@pytest.mark.parametrize("scale", [1, 256, 257], ids=["8 bits", "shifted", "16 bits"])
def test_a_tiff_palette_may_have_entries_of_8_or_16_bits(tmp_path, scale):
    for name, palette in (("grey", FALLING_GREYS), ("colour", COLOURS)):
        colormap = palette.T.astype(np.uint16) * scale
        tifffile.imwrite(tmp_path / f"{name}.tif", LUMAS, photometric="palette", colormap=colormap)
    assert np.array_equal(read_video(tmp_path / "grey.tif"), 255 - LUMAS)
    assert np.abs(read_video(tmp_path / "colour.tif") - bt601(COLOURS[LUMAS])).max() < 1


@pytest.mark.parametrize("grey_frame", [0, 1])
def test_a_grey_frame_of_colour_video_is_converted_like_the_others(tmp_path, grey_frame):
    palettes = [COLOURS] * 3
    palettes[grey_frame] = FALLING_GREYS
    wanted = []
    for index, (luma, palette) in enumerate(zip(LUMAS, palettes, strict=True)):
        save_with_palette(tmp_path / f"{index}.png", luma, palette)
        wanted.append(bt601(palette[luma]))
    assert np.abs(read_video(tmp_path) - wanted).max() < 1


@pytest.mark.parametrize("with_palette", [0, 1])
def test_grey_video_may_have_a_palette_in_some_frames(tmp_path, with_palette):
    for index, luma in enumerate(LUMAS):
        Image.fromarray(luma).save(tmp_path / f"{index}.png")
    save_with_palette(tmp_path / f"{with_palette}.png", 255 - LUMAS[with_palette], FALLING_GREYS)
    assert np.array_equal(read_video(tmp_path), LUMAS)
