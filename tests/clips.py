"""Drawn videos of known regions, and FFmpeg's own programs to write and to read them."""

import json
import subprocess

import numpy as np

from tests.commands import COLOURS

GREY = 128, 128, 128
PALETTE = np.array([GREY, *COLOURS], np.uint8)


def discs(places, shape=(96, 160), radius=14):
    """Labels: 0, and a disc for each row and column in `places`."""
    y, x = np.indices(shape)
    labels = np.zeros(shape, int)
    for number, (row, column) in enumerate(places, 1):
        labels[np.hypot(y - row, x - column) <= radius] = number
    return labels


def drifting(count, shape=(96, 160)):
    """Two discs that move apart, which no turn or mirror leaves alike."""
    return np.stack([discs([(24, 20 + 2 * t), (68 - t // 2, 130)], shape) for t in range(count)])


FRAMES = PALETTE[drifting(12)]
H264 = "-c:v libx264 -crf 10 -pix_fmt yuv420p"


def encode(ffmpeg, frames, output, rate=10):
    """`output` is the rest of FFmpeg's command line."""
    size = f"{frames.shape[2]}x{frames.shape[1]}"
    ffmpeg(f"-f rawvideo -pix_fmt rgb24 -s {size} -r {rate} -i - {output}", frames.tobytes())
    return output.split()[-1]


def decode(ffmpeg, name):
    """As FFmpeg's command shows it."""
    pictures = ffmpeg(f"-i {name} -fps_mode passthrough -f image2pipe -c:v ppm -pix_fmt rgb24 -")
    width, height = map(int, pictures.split(b"\n", 2)[1].split())
    size = width * height * 3
    whole = np.frombuffer(pictures, np.uint8).reshape(-1, pictures.index(b"255\n") + 4 + size)
    return whole[:, -size:].reshape(-1, height, width, 3)


def probe(name, entries="stream:format"):
    command = ["ffprobe", "-v", "error", "-of", "json", "-show_entries", entries, name]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def frame_times(name):
    frames = probe(name, "frame=media_type,best_effort_timestamp_time")["frames"]
    return [float(f["best_effort_timestamp_time"]) for f in frames if f["media_type"] == "video"]


def colour_error(found, wanted):
    """In levels. The median passes over edges, where a codec blurs colour."""
    assert found.shape == wanted.shape
    errors = np.abs(found.astype(int) - wanted).max(-1)
    colours = np.unique(wanted.reshape(-1, 3), axis=0)
    return max(np.median(errors[(wanted == colour).all(-1)]) for colour in colours)
