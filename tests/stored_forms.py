"""Ways to store video, as FFmpeg writes them."""

from fractions import Fraction

from support import ffmpeg

FRAMES = 30
NTSC, FILM = "30000/1001", "24000/1001"
H264, H264_B = "-c:v libx264 -bf 0", "-c:v libx264 -bf 3 -b_strategy 0"
HEVC = "-c:v libx265 -x265-params log-level=none"
MPEG2_B, MPEG4_B = "-c:v mpeg2video -bf 2", "-c:v mpeg4 -bf 2"
VP9, AV1 = "-c:v libvpx-vp9 -cpu-used 8", "-c:v libaom-av1 -cpu-used 8"
FIELDS = "-vf setfield=tff -flags +ildct+ilme"
AUDIO = {"mp4": "aac", "mkv": "flac", "ts": "mp2", "avi": "pcm_s16le", "flv": "aac", "nut": "mp2"}

# The file's ending, its rate, FFmpeg's options, and the audio codec if it can have one.
ENCODED = [
    *((ending, rate, codec, audio)
      for ending, audio in AUDIO.items()
      for rate, codec in ((25, H264), (NTSC, H264_B))),
    ("mp4", FILM, HEVC, "aac"),
    ("mp4", 50, f"{H264_B} -movflags frag_keyframe+empty_moov", "aac"),
    ("mp4", 120, AV1, "aac"),
    ("mov", FILM, "-c:v prores_aw", "pcm_s16le"),
    ("mov", 25, "-c:v mjpeg", "pcm_s16le"),
    ("mkv", "60000/1001", HEVC, "ac3"),
    ("mkv", 24, MPEG2_B, "mp2"),
    ("webm", 60, VP9, "libopus"),
    ("webm", NTSC, "-c:v libvpx -auto-alt-ref 1 -lag-in-frames 16", "libvorbis"),
    ("avi", FILM, MPEG4_B, "libmp3lame"),
    ("avi", 15, "-c:v huffyuv", "pcm_s16le"),
    ("avi", 25, MPEG2_B, "mp2"),
    ("ts", 50, HEVC, "aac"),
    ("ts", 25, f"{MPEG2_B} {FIELDS}", "mp2"),
    ("mts", NTSC, f"{H264_B} {FIELDS} -f mpegts -mpegts_m2ts_mode 1", "ac3"),
    ("mpg", 25, "-c:v mpeg1video -bf 2", "mp2"),
    ("mpg", 50, H264_B, "mp2"),
    ("vob", NTSC, MPEG2_B, "ac3"),
    ("mxf", 25, MPEG2_B, "pcm_s16le"),
    ("mxf", NTSC, "-c:v dnxhd -profile:v dnxhr_lb -s 256x120 -pix_fmt yuv422p", "pcm_s16le"),
    ("gxf", 25, f"{MPEG2_B} -s 720x576", "pcm_s16le"),
    ("dv", 25, "-s 720x576", None),
    ("dv", NTSC, "-s 720x480 -pix_fmt yuv411p", None),
    ("avi", NTSC, "-c:v dvvideo -s 720x480 -pix_fmt yuv411p", "pcm_s16le"),
    ("wmv", NTSC, "-c:v wmv2", "wmav2"),
    ("flv", 12, "-c:v flv", "aac"),
    ("3gp", 15, "-c:v h263 -s 176x144", "aac"),
    ("ogv", 24, "-c:v libtheora", "libvorbis"),
    ("ivf", NTSC, VP9, None),
    ("ivf", 25, AV1, None),
    ("gif", 20, "", None),
    ("264", NTSC, H264_B, None),
    ("265", 50, HEVC, None),
    ("m2v", FILM, MPEG2_B, None),
    ("m1v", 25, "-c:v mpeg1video", None),
    ("m4v", 24, f"{MPEG4_B} -f m4v", None),
]  # fmt: skip

# The first file's ending, rate and options, and the endings that its stream is copied into.
COPIED = [
    ("mp4", 25, H264_B, "avi mkv mov ts flv nut mxf 264"),
    ("mp4", NTSC, H264, "avi mkv ts flv asf"),
    ("mkv", FILM, H264_B, "mp4 ts nut"),
    ("ts", 50, H264_B, "mp4 mkv avi flv"),
    ("ts", 25, MPEG2_B, "mkv avi mpg mov m2v"),
    ("mp4", 24, HEVC, "mkv ts flv 265"),
    ("mp4", 30, MPEG4_B, "avi mkv"),
    ("webm", NTSC, VP9, "ivf mp4 avi"),
    ("mov", 25, "-c:v mjpeg", "avi mkv nut"),
]  # fmt: skip


def write(path, rate, options, audio=None):
    sound = ("-f", "lavfi", "-i", f"sine=r=48000:d={float(FRAMES / Fraction(rate))}") * bool(audio)
    picture = f"testsrc2=s=96x64:r={rate},trim=end_frame={FRAMES}"
    coding = (*options.split(), *(("-c:a", audio) if audio else ()))
    ffmpeg("-f", "lavfi", "-i", picture, *sound, *coding, path)
    return path
