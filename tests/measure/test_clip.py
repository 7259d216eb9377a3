"""A clip's frames, as they are read from its working copy."""

from fractions import Fraction

import numpy as np
import pytest

from mcfruc import McfrucError
from mcfruc.measure.meter import Clip
from support import real_lumas, ten_bits


@pytest.mark.parametrize("depth", [8, 10])
def test_frames_come_by_their_index_and_a_short_copy_is_an_error(tmp_path, depth):
    lumas = real_lumas(5, (48, 32)) if depth == 8 else ten_bits(real_lumas(5, (48, 32)))
    (tmp_path / "luma").write_bytes(lumas.tobytes()[:-1])
    clip = Clip(tmp_path / "luma", 48, 32, Fraction(30), "", depth=depth)
    assert np.array_equal(list(map(clip.luma, range(1, 4, 2))), lumas[1:4:2])
    with pytest.raises(McfrucError, match="ends before frame 4"):
        clip.luma(4)
