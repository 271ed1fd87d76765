"""Videos through the commands. FFmpeg's own programs and a browser check what is written."""

import json
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import bmsseg as package
from tests.clips import (
    FRAMES,
    H264,
    PALETTE,
    colour_error,
    decode,
    discs,
    drifting,
    encode,
    frame_times,
    probe,
)
from tests.commands import files_under, launch, rows_of, save_stripes, wait_until

BEEP = "-f lavfi -i aevalsrc=sin(3000*t)*gte(t\\\\,0.6):d=1.2"  # silent for its first half


def test_the_usual_outputs_are_videos_in_the_right_colours(bmsseg, ffmpeg):
    done = bmsseg(f"segment {encode(ffmpeg, FRAMES, f'{H264} -metadata location=+48+002/ a.mov')}")
    assert done.out.startswith("12 frames of about 3 regions in ") and not done.err
    assert files_under("segmented") == {"a.mean.mp4", "a.overlay.mp4"}
    assert colour_error(decode(ffmpeg, "segmented/a.mean.mp4"), FRAMES) <= 8
    changed = np.abs(decode(ffmpeg, "segmented/a.overlay.mp4").astype(int) - FRAMES).max(-1) > 50
    assert 100 < changed[0].sum() < 500 and not changed[:, 41:46].any()
    (stream,) = probe("segmented/a.mean.mp4")["streams"]
    facts = "codec_name", "pix_fmt", "color_space", "color_range", "duration"
    assert [stream[name] for name in facts] == ["h264", "yuv420p", "bt709", "tv", "1.200000"]
    content = Path("segmented/a.mean.mp4").read_bytes()
    assert content.index(b"moov") < content.index(b"mdat")
    assert "location" in probe("a.mov")["format"]["tags"]
    assert "location" not in probe("segmented/a.mean.mp4")["format"]["tags"]


def test_labels_and_table_agree_with_python_and_with_the_times(bmsseg, ffmpeg):
    encode(ffmpeg, FRAMES, f"{H264} -vf setpts=N*N/10/TB -fps_mode passthrough a.mkv")
    record = json.loads(bmsseg("segment a.mkv --save labels,table,mean --json").out)
    with tifffile.TiffFile("segmented/a.labels.tif") as file:
        labels = file.asarray()
        assert file.series[0].axes == "TYX"
    assert np.array_equal(labels, [seg.labels for seg in package.segment_video("a.mkv")])
    rows, times = rows_of("segmented/a.table.csv"), frame_times("a.mkv")
    found = [(int(r["frame"]), float(r["time_s"]), int(r["label"]), int(r["area"])) for r in rows]
    counted = (zip(*np.unique(plane, return_counts=True), strict=True) for plane in labels)
    assert found == [(t, times[t], *pair) for t, pairs in enumerate(counted) for pair in pairs]
    assert (record["frames"], record["regions"]) == (12, len(rows))
    assert frame_times("segmented/a.mean.mp4") == times
    assert np.array_equal(package.from_labels("segmented/a.labels.tif").labels, labels)


@pytest.mark.parametrize(
    "output",
    [
        "-c:a aac a.mp4",
        "-c:a aac a.ts",
        "-c:a aac a.mkv",
        "-c:a pcm_s16le a.mov",
        "-c:a pcm_u8 -ar 8000 -bf 0 a.avi",
        "-c:a libmp3lame -bf 0 a.avi",
        "-c:a ac3 -ac 6 a.mkv",
        "-c:a libopus a.mkv",
    ],
)
def test_the_sound_keeps_its_time_against_the_picture(bmsseg, ffmpeg, output):
    def onset(name):
        """After the first frame."""
        sound = np.frombuffer(ffmpeg(f"-i {name} -ac 1 -ar 8000 -f f32le -"), "f4")
        frames = probe(name, "frame=media_type,pts_time")["frames"]
        start = next(float(each["pts_time"]) for each in frames if each["media_type"] == "audio")
        return start + np.argmax(np.abs(sound) > 0.2) / 8000 - frame_times(name)[0]

    name = encode(ffmpeg, FRAMES, f"{BEEP} {H264} {output}")
    assert not bmsseg(f"segment {name} --save mean").err
    _, sound = probe("segmented/a.mean.mp4")["streams"]
    assert sound["codec_name"] == "aac" and float(sound["duration"]) == pytest.approx(1.2, abs=0.1)
    assert onset("segmented/a.mean.mp4") == pytest.approx(onset(name), abs=0.025)


def test_a_poster_has_one_palette_with_colours_that_come_late(bmsseg, ffmpeg):
    frames = PALETTE[[discs([(30, 30 + t), (60, 300 - 16 * t)]) for t in range(14)]]
    bmsseg(f"segment {encode(ffmpeg, frames, f'{H264} a.mp4')} --save mean --colors 3")
    assert colour_error(decode(ffmpeg, "segmented/a.mean.mp4"), frames) <= 8
    fading = np.stack([np.full((32, 32, 3), level, np.uint8) for level in range(40, 220, 3)])
    bmsseg(f"segment {encode(ffmpeg, fading, f'{H264} b.mp4')} --save mean --colors 2")
    levels = decode(ffmpeg, "segmented/b.mean.mp4").mean((1, 2, 3))
    assert np.count_nonzero(np.abs(np.diff(levels)) > 2) == 1


@pytest.mark.parametrize(("count", "shape"), [(1, (96, 160)), (3, (95, 159)), (2, (1, 1))])
def test_odd_sides_and_single_frames(bmsseg, ffmpeg, count, shape):
    encode(ffmpeg, PALETTE[drifting(count, shape)], "-c:v ffv1 a.mkv")
    assert not bmsseg("segment a.mkv --save labels,mean,overlay --colors 4").err
    assert tifffile.imread("segmented/a.labels.tif").size == count * shape[0] * shape[1]
    even = [side + side % 2 for side in shape]
    assert decode(ffmpeg, "segmented/a.mean.mp4").shape == (count, *even, 3)


def test_auto_is_not_decided_by_a_black_first_frame_and_a_mask_holds_throughout(bmsseg, ffmpeg):
    encode(ffmpeg, np.concatenate([0 * FRAMES[:1], FRAMES]), f"{H264} a.mp4")
    tifffile.imwrite("mask.tif", mask := np.tri(96, 160, 60, np.uint8))
    done = bmsseg("segment a.mp4 --hs auto --hr auto --mask mask.tif --save labels,mean --colors 3")
    assert not done.err
    labels = tifffile.imread("segmented/a.labels.tif")
    assert ((labels > 0) == mask).all() and len(np.unique(labels[1:])) == 4


@pytest.mark.parametrize(
    "flags",
    [
        "--level 0.5",
        "--regions 4",
        "--superpixels 9",
        "--no-merge",
        "--max-size 500",
        "--exact",
        "--model nuclei",
        "--track",
        "--tiled",
        "--axes TYX",
        "--save svg",
    ],
)
def test_what_cannot_stream_is_refused_by_name(bmsseg, flags):
    Path("in").mkdir()
    Path("in/a.mp4").write_bytes(b"\0\0\0\x18ftypmp42")
    for command in ["segment in/a.mp4"] + ([] if flags == "--tiled" else ["batch in"]):
        (line,) = bmsseg(f"{command} {flags}").err
        assert flags.split()[0] in line and "is not offered for a video" in line
    assert not Path("segmented").exists()


def test_without_the_extra_one_line_says_what_to_install(bmsseg, monkeypatch):
    Path("a.mp4").write_bytes(b"\0\0\0\x18ftypmp42")
    monkeypatch.setitem(sys.modules, "av", None)
    (line,) = bmsseg("segment a.mp4").err
    assert "pip install 'bmsseg[video]'" in line


@pytest.mark.slow
def test_a_batch_takes_videos_only_where_there_are_no_images(bmsseg, ffmpeg):
    Path("in").mkdir()
    Path("in/b.mov").write_bytes(Path(encode(ffmpeg, FRAMES, "in/a.mp4")).read_bytes()[:999])
    done = bmsseg("batch in -o in/out --save mean,table")
    assert done.status == 1 and len(done.err) == 1 and "b.mov" in done.err[0]
    assert {row["input"] for row in rows_of("in/out/table.csv")} == {"a.mp4"}
    Path("in/b.mov").unlink()
    assert "(1 skipped)" in bmsseg("batch in -o in/out --save mean,table").out
    save_stripes(Path("in/c.png"), 2)
    assert bmsseg("batch in --save labels").status == 0
    video, photo = rows_of("segmented/summary.csv")
    assert (video["status"], photo["status"]) == ("unread", "done") and "video" in video["error"]


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs POSIX's signals")
def test_ctrl_c_leaves_nothing(ffmpeg, tmp_path):
    ffmpeg("-f lavfi -i testsrc2=320x240:25:60 -preset ultrafast a.mp4")
    process = launch("segment", "a.mp4", "--save", "mean,labels,table", cwd=tmp_path)
    folder = tmp_path / "segmented"
    wait_until(lambda: any(file.stat().st_size for file in folder.glob("*.tmp")), process)
    process.send_signal(signal.SIGINT)
    assert process.communicate()[1].endswith("bmsseg: interrupted\n") and process.returncode == 130
    assert not list(folder.iterdir())


@pytest.mark.slow
def test_a_browser_plays_the_cartoon_upright_with_its_sound(bmsseg, ffmpeg, browser, tmp_path):
    encode(ffmpeg, FRAMES, f"{BEEP} {H264} -c:a pcm_s16le a.mov")
    content = bytearray(Path("a.mov").read_bytes())
    matrix, turn = content.index(b"tkhd") + 44, [0, 2**16, 0, -(2**16), 0]
    content[matrix : matrix + 20] = np.array(turn, ">i4").tobytes()
    Path("a.mov").write_bytes(content)
    bmsseg("segment a.mov --colors 3")
    page = browser.new_page()
    page.goto((tmp_path / "segmented" / "a.mean.mp4").as_uri())
    page.evaluate("video = document.querySelector('video'), video.muted = true, video.play()")
    page.wait_for_function("video.ended")
    facts = "[video.videoWidth, video.videoHeight, video.webkitAudioDecodedByteCount > 0]"
    assert page.evaluate(facts) == [96, 160, True]
    assert page.evaluate("video.duration") == pytest.approx(1.2, abs=0.05)
