import errno
import os

import numpy as np
import pytest

from mcfruc import McfrucError
from mcfruc.video.working_copy import StoredLumas


def sent(lumas, path):
    with path.open("wb") as target:
        lumas.send(target)
    return path.read_bytes()


@pytest.mark.parametrize(("depth", "kind"), [(8, np.uint8), (10, np.uint16)])
@pytest.mark.parametrize("failing", [(), (0, 1, 2), (1, 2, 7)])
def test_frames_are_sent_whole_however_the_system_call_fails(
    tmp_path, monkeypatch, depth, kind, failing
):
    frames = np.random.default_rng(1).integers(0, 1 << depth, (7, 5, 9), kind)
    frames.tofile(tmp_path / "copy")
    calls, real = iter(range(99)), os.sendfile

    def unreliable(target, source, start, size):
        if next(calls) in failing:
            raise OSError(errno.EINVAL, "Invalid argument")
        return real(target, source, start, min(size, 17))

    monkeypatch.setattr(os, "sendfile", unreliable)
    lumas = StoredLumas(tmp_path / "copy", (5, 9), depth, range(1, 7, 2))
    assert sent(lumas, tmp_path / "sent") == frames[1::2].tobytes()
    assert np.array_equal(list(lumas), frames[1::2])


def test_a_copy_that_was_cut_short_is_an_error(tmp_path):
    (tmp_path / "copy").write_bytes(bytes(100))
    with pytest.raises(McfrucError, match="ends before frame 2"):
        sent(StoredLumas(tmp_path / "copy", (5, 9), 8, range(3)), tmp_path / "sent")
