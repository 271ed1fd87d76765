"""Videos that FFmpeg's command made, read as it shows them."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import bmsseg
from bmsseg.io.video import open_clip
from tests.clips import FRAMES, H264, PALETTE, colour_error, decode, drifting, encode, frame_times


def read(name):
    return np.stack([frame.pixels for frame in open_clip(Path(name), None).frames()])


def tagged(matrix, span="tv"):
    return f"-vf scale=out_color_matrix={matrix}:out_range={span} -color_range {span}"


@pytest.mark.parametrize(
    "output",
    [
        f"{H264} a.mp4",
        f"{H264} -movflags frag_keyframe+empty_moov a.mp4",
        f"{H264} a.mkv",
        f"{H264} a.avi",
        f"{H264} a.ts",
        f"{H264} -f mp4 misnamed.png",
        f"{H264} {tagged('bt709')} -colorspace bt709 a.mov",
        f"{H264} {tagged('bt709', 'pc')} -colorspace bt709 a.mp4",
        f"-c:v libx264 -crf 10 -pix_fmt yuv422p10le {tagged('bt709')} -colorspace bt709 a.mkv",
        "-c:v libvpx-vp9 -crf 10 -pix_fmt yuv420p a.webm",
        "-c:v libx265 -crf 10 -x265-params log-level=0 -pix_fmt yuv420p a.mov",
        "-c:v prores a.mov",
        "-c:v mjpeg -q:v 2 a.avi",
        "-c:v mpeg4 -bf 2 -q:v 2 a.avi",
        "-c:v rawvideo -pix_fmt bgr24 a.avi",
        "-c:v ffv1 a.mkv",
    ],
)
def test_colours_and_times_are_those_that_were_encoded(ffmpeg, output):
    name = encode(ffmpeg, FRAMES, output)
    assert colour_error(read(name), FRAMES) <= 4
    assert {frame.duration for frame in open_clip(Path(name), None).frames()} == {Fraction(1, 10)}


def test_a_tag_in_another_encoding_does_no_harm(ffmpeg):
    file = Path(encode(ffmpeg, FRAMES, f"{H264} -metadata title=Munchen a.avi"))
    file.write_bytes(file.read_bytes().replace(b"Munchen", "München".encode("latin-1")))
    assert colour_error(read(file), FRAMES) <= 4


def test_untagged_high_definition_is_bt709(ffmpeg):
    frames = PALETTE[drifting(2, (720, 1280))]
    assert (
        colour_error(read(encode(ffmpeg, frames, f"{H264} {tagged('bt709')} a.mp4")), frames) <= 4
    )


@pytest.mark.slow
@pytest.mark.parametrize("curve", ["arib-std-b67", "smpte2084"])
def test_hdr_is_brought_to_an_ordinary_screen(ffmpeg, curve):
    """The frames follow ITU-R BT.2100, with a white of 203 nits on a screen of 1,000."""
    to_bt2020 = [[0.6274, 0.3293, 0.0433], [0.0691, 0.9195, 0.0114], [0.0164, 0.0880, 0.8956]]
    nits = 203 * (FRAMES / 255) ** 2.4 @ np.transpose(to_bt2020)
    if curve == "smpte2084":
        power = (nits / 10_000) ** 0.1593017578125
        signal = ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375
    else:
        scene = nits / 1000 * (nits @ [0.2627, 0.6780, 0.0593] / 1000)[..., None] ** (-0.2 / 1.2)
        bright = 0.17883277 * np.log(np.maximum(12 * scene, 1) - 0.28466892) + 0.55991073
        signal = np.where(scene <= 1 / 12, np.sqrt(3 * scene), bright)
    tags = f"{tagged('bt2020')} -color_trc {curve} -color_primaries bt2020 -colorspace bt2020nc"
    hdr = np.rint(255 * signal).astype(np.uint8)
    name = encode(ffmpeg, hdr, f"{tags} -pix_fmt yuv444p10le -c:v ffv1 a.mkv")
    assert colour_error(read(name), FRAMES) <= 20 < 60 < colour_error(hdr, FRAMES)


@pytest.mark.parametrize("mirrored", [1, -1])
@pytest.mark.parametrize(("cos", "sin"), [(1, 0), (0, 1), (-1, 0), (0, -1)])
def test_every_turn_and_mirror_is_upright(ffmpeg, cos, sin, mirrored):
    file = Path(encode(ffmpeg, FRAMES, f"{H264} a.mp4"))
    content = bytearray(file.read_bytes())
    matrix = content.index(b"tkhd") + 44  # as in ISO 14496-12
    rows = np.array([[mirrored * cos, mirrored * sin, 0], [-sin, cos, 0], [0, 0, 2**14]]) * 2**16
    content[matrix : matrix + 36] = rows.astype(">i4").tobytes()
    file.write_bytes(content)
    found, shown = read(file), decode(ffmpeg, file)
    assert found.shape == shown.shape and np.abs(found.astype(int) - shown).mean() < 1


@pytest.mark.parametrize(("stored", "name"), [("80:96", "a.mp4"), ("160:48", "a.mkv")])
def test_pixels_that_are_not_square_are_stretched(ffmpeg, stored, name):
    encode(ffmpeg, FRAMES, f"{H264} -vf scale={stored} -aspect 160:96 {name}")
    assert colour_error(read(name), FRAMES) <= 4


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_frames_keep_their_own_times(ffmpeg, name):
    encode(ffmpeg, FRAMES, f"{H264} -vf setpts=N*N/10/TB -fps_mode passthrough {name}")
    starts = [float(frame.start) for frame in open_clip(Path(name), None).frames()]
    assert starts == pytest.approx(frame_times(name)) and starts[-1] >= 12


def test_a_stream_that_changes_its_size_is_fitted_into_the_first(ffmpeg):
    first = Path(encode(ffmpeg, FRAMES, f"{H264} 1.ts")).read_bytes()
    narrow = FRAMES[:, :, :80].repeat(2, 1).repeat(2, 2)
    second = Path(encode(ffmpeg, narrow, f"{H264} -output_ts_offset 1.2 2.ts")).read_bytes()
    Path("a.ts").write_bytes(first + second)
    boxed = np.pad(FRAMES[:, :, :80], [(0, 0), (0, 0), (40, 40), (0, 0)])
    assert colour_error(read("a.ts"), np.concatenate([FRAMES, boxed])) <= 4


def test_interlaced_frames_have_no_combs(ffmpeg):
    frames = PALETTE[drifting(48)[::4]]
    name = encode(ffmpeg, frames, f"{H264} -vf tinterlace=interleave_top -flags +ildct+ilme a.mp4")
    assert {seg.n_regions for seg in bmsseg.segment_video(name)} == {3}
    ours, combed = (
        np.abs(f.astype(int) - frames[::2]) > 40 for f in (read(name), decode(ffmpeg, name))
    )
    assert ours.sum() < combed.sum() / 2


def test_a_clip_that_was_trimmed_without_encoding_starts_where_it_was_trimmed(ffmpeg):
    ffmpeg(f"-ss 0.5 -i {encode(ffmpeg, FRAMES, f'{H264} a.mp4')} -c copy b.mp4")
    assert colour_error(read("b.mp4"), FRAMES[5:]) <= 4


@pytest.mark.parametrize(
    "output", ["a.mp4", "-movflags faststart a.mp4", "a.mov", "a.mkv", "a.webm", "a.avi"]
)
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.8])
def test_a_cut_off_file_is_refused_before_any_frame(ffmpeg, output, share):
    ffmpeg(f"-f lavfi -i testsrc2=160x96:25:2 -deadline realtime {output}")
    file = Path(output.split()[-1])
    file.write_bytes(file.read_bytes()[: int(share * file.stat().st_size)])
    with pytest.raises(ValueError, match=r"^cannot read a\.\w+: the file is (empty|.*truncated)"):
        bmsseg.segment_video(file)


def test_damage_within_a_file_is_an_error_that_says_where(ffmpeg):
    ffmpeg("-f lavfi -i testsrc2=160x96:25:2 a.mp4")
    content = bytearray(Path("a.mp4").read_bytes())
    content[len(content) // 2 : len(content) // 2 + 2000] = bytes(2000)
    Path("a.mp4").write_bytes(content)
    with pytest.raises(ValueError, match=r"cannot read a\.mp4: .*damaged.* at [01]\.\d s"):
        read("a.mp4")


def test_what_holds_no_video_is_refused(ffmpeg):
    ffmpeg("-f lavfi -i sine=d=1 sound.mp4")
    Path("list.mp4").write_text(f"ffconcat version 1.0\nfile {encode(ffmpeg, FRAMES, 'a.mp4')}\n")
    for name, reason in ("sound.mp4", "no moving picture"), ("list.mp4", "not a video in a known"):
        with pytest.raises(ValueError, match=reason):
            bmsseg.segment_video(name)
    with pytest.raises(ValueError, match="over the limit of 100 pixels"):
        bmsseg.segment_video("a.mp4", max_pixels=100)
    with pytest.raises(ValueError, match=r"it is a video, not an image; use bmsseg\.segment_video"):
        bmsseg.segment("a.mp4")
