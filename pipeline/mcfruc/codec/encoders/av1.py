"""AV1 by libaom."""

from pathlib import Path

from mcfruc.codec.encoders.vp9 import ivf_payload, shared_options
from mcfruc.codec.protocol import Encoder, EncoderOptions, Encoding, Pass


class AV1(Encoder):
    name, library, muxer, ending = "av1", "libaom-av1", "ivf", ".av1.ivf"
    highest_qp = 63

    def options(self, encoding: Encoding, step: Pass) -> EncoderOptions:
        options: EncoderOptions = {"usage": "good", "cpu-used": 6}
        if encoding.group is not None:
            options["aom-params"] = "max-reference-frames=3"  # The fewest that it takes.
        return options | shared_options(encoding, step)

    def video_bytes(self, stream: Path, frames: int) -> int:
        return ivf_payload(stream, frames)
