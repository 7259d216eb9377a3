"""Double the frame rate of an 8-bit 4:2:0 Y4M file with MVTools.

Usage: python_peers.py PEER IN OUT. It imports nothing of mcfruc, because MVTools may live in
another Python, and so that no peer is timed with our imports.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np


def read_y4m(path):
    """The header, and each frame's planes, mapped from the file."""
    data = np.memmap(path, np.uint8, "r")
    header = data[:1000].tobytes().partition(b"\n")[0]
    tags = {word[:1]: word[1:] for word in header.split()}
    height, width = int(tags[b"H"]), int(tags[b"W"])
    half = (height // 2, width // 2)
    frames = np.asarray(data[len(header) + 1 :]).reshape(-1, 6 + height * width * 3 // 2)[:, 6:]
    return header, [
        (frame[: height * width].reshape(height, width), *frame[height * width :].reshape(2, *half))
        for frame in frames
    ]


def mvtools(frames, precision, **blocks):
    """MVTools' BlockFPS, with its scene detection off."""
    import vapoursynth

    def filled(n, f):
        f = f.copy()
        for index, plane in enumerate(frames[n]):
            np.asarray(f[index])[:] = plane
        return f

    core, (height, width) = vapoursynth.core, frames[0][0].shape
    blank = core.std.BlankClip(
        width=width, height=height, format=vapoursynth.YUV420P8, length=len(frames), fpsnum=1
    )
    clip = blank.std.ModifyFrame(blank, filled)
    levels = core.mv.Super(clip, pel=precision)
    backward, forward = (core.mv.Analyse(levels, isb=way, **blocks) for way in (True, False))
    doubled = core.mv.BlockFPS(clip, levels, backward, forward, 2, 1, thscd1=16320, thscd2=255)
    for frame in doubled[: 2 * len(frames) - 1].frames():
        yield [np.asarray(frame[index]) for index in range(3)]


PEERS = {
    "mvtools-default": partial(mvtools, precision=2),
    "mvtools-block8": partial(mvtools, precision=4, blksize=8, overlap=4),
}


def main(peer, source, target):
    header, frames = read_y4m(source)
    with Path(target).open("wb") as file:
        file.write(header + b"\n")
        for planes in PEERS[peer](frames):
            file.writelines([b"FRAME\n", *(plane.tobytes() for plane in planes)])


if __name__ == "__main__":
    main(*sys.argv[1:])
