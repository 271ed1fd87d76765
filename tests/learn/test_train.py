"""`train`. Its clock is replaced by one that ticks, so that a slow machine takes the same steps."""

import itertools
import signal
import sys
import warnings
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from benchmarks import drawn
from benchmarks.drawn_stacks import stack
from bmsseg import BmssegWarning, score, segment, train
from bmsseg.learn import training
from bmsseg.learn.crops import labelled_planes
from bmsseg.networks.convolution import add_enlarged, convolving
from bmsseg.objects import unet
from bmsseg.objects.model import read_model
from tests.commands import PROJECT, files_under, launch, wait_until
from tests.platforms import needs_posix

needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="needs the 'train' extra")
IMAGES, TRUTHS = zip(*(drawn.rings_among_spots(256, seed) for seed in range(3)), strict=True)


@pytest.fixture
def ticking(monkeypatch):
    """A minute is some 60 steps."""
    ticks = itertools.count(0, 0.3)
    monkeypatch.setattr(training, "time", SimpleNamespace(monotonic=lambda: next(ticks)))


def save_examples(folder):
    Path(folder).mkdir()
    for k in range(2):
        Image.fromarray(IMAGES[k]).save(f"{folder}/{k}.png")
        Image.fromarray(TRUTHS[k].astype(np.uint8)).save(f"{folder}/{k}_mask.png")


@pytest.mark.model
@needs_torch
def test_the_command_learns_what_the_shipped_model_gets_wrong(bmsseg, ticking):
    save_examples("cells")
    done = bmsseg("train cells cells -o rings.npz --minutes 1")
    assert done.status == 0 and "held-out objects: rings.npz" in done.out
    assert sum("held-out F1" in line for line in done.err) > 2
    assert score(segment(IMAGES[2], model="nuclei"), TRUTHS[2])["f1"] < 0.75
    assert score(segment(IMAGES[2], model="rings.npz"), TRUTHS[2])["f1"] > 0.9


def dim_among_bright(seed):
    """A stack in which only the dim nuclei are labelled."""
    _, labels = stack((20, 96, 96), 3, fill=0.25, seed=seed)
    light = ndimage.gaussian_filter(np.where(labels % 2, 0.4, 1.0) * (labels > 0), (0.6, 1, 1))
    return np.random.default_rng(seed).normal(light, 0.05), labels * (labels % 2)


@pytest.mark.model
@needs_torch
@pytest.mark.parametrize("planes", [slice(None), slice(2, None, 5)], ids=["whole", "four planes"])
def test_it_learns_from_a_volume(tmp_path, ticking, planes):
    (volume, truth), (other, other_truth) = map(dim_among_bright, range(2))
    given, how = np.zeros_like(truth), {"channel_axis": None, "spacing": (3, 1, 1)}
    given[planes] = truth[planes]
    with warnings.catch_warnings(record=True, action="always", category=BmssegWarning) as told:
        train(volume, given, tmp_path / "a.npz", minutes=1.5, **how)
    assert any("planes 2, 7, 12, 17" in str(each.message) for each in told) == bool(planes.step)
    assert score(segment(other, model="nuclei", **how), other_truth)["f1"] < 0.7
    assert score(segment(other, model=tmp_path / "a.npz", **how), other_truth)["f1"] > 0.85


@pytest.mark.parametrize("depth", [1, 5])
@pytest.mark.parametrize("fill", [0.02, 0.4])
def test_labelled_planes_are_told_from_whole_objects(depth, fill):
    _, truth = stack((80 // depth, 96, 96), depth, fill=fill)
    middle = int(np.count_nonzero(truth, (1, 2))[2:-2].argmax()) + 2
    assert labelled_planes(truth) is None
    for planes in [middle], [middle - 1, middle], [middle - 2, middle]:
        some = np.zeros_like(truth)
        some[planes] = truth[planes]
        assert labelled_planes(some).tolist() == [at for at in planes if truth[at].any()]
    with pytest.raises(ValueError, match="label planes from above"):
        labelled_planes(truth * (np.arange(96) % 30 == 15))


@pytest.mark.model
@needs_torch
def test_five_bands_and_large_objects(tmp_path, ticking):
    def example(seed):
        """The objects show in one band; the others show decoys."""
        bands = [drawn.nuclei((128, 128), [20] * 10, 5 * seed + band) for band in range(5)]
        image = np.dstack([image for image, _ in bands]).astype(np.uint16) * 50
        return tuple(each.repeat(4, 0).repeat(4, 1) for each in (image, bands[3][1]))

    images, truths = zip(*map(example, range(4)), strict=True)
    seconds, path = [], tmp_path / "five.npz"
    scores = train(images[:3], truths[:3], path, 2, progress=lambda *each: seconds.append(each))
    assert scores["true"] > 0 and seconds == sorted(seconds) and seconds[-1][1] in (119, 120)
    assert (read_model(str(path)).bands, round(read_model(str(path)).zoom, 1)) == (5, 0.5)
    assert score(segment(images[3], model=path), truths[3])["f1"] > 0.7


@pytest.mark.model
@needs_torch
def test_a_model_of_red_exports_serves_grey_and_green(tmp_path, ticking):
    red = [image[..., None] * np.uint8([1, 0, 0]) for image in IMAGES]
    train(red[:2], TRUTHS[:2], tmp_path / "a.npz", minutes=1)
    for image in IMAGES[2], red[2][..., [1, 0, 2]]:
        assert score(segment(image, model=tmp_path / "a.npz"), TRUTHS[2])["f1"] > 0.9


@pytest.mark.model
@needs_torch
def test_examples_of_many_sizes_give_a_model_that_finds_the_size(tmp_path, ticking):
    images, truths = zip(
        *(drawn.nuclei((5 * d, 5 * d), [d] * 9) for d in (20, 40, 150)), strict=True
    )
    train(images, truths, tmp_path / "a.npz", minutes=0.3, model="particles")
    assert "EMPS" in read_model(str(tmp_path / "a.npz")).data
    for diameter in 16, 200:
        image, truth = drawn.nuclei((4 * diameter,) * 2, [diameter] * 5, seed=1)
        assert score(segment(image, model=tmp_path / "a.npz"), truth)["f1"] > 0.85


@pytest.mark.model
@needs_torch
def test_a_harmful_fit_leaves_a_model_of_format_1_as_it_was(tmp_path, ticking, monkeypatch):
    monkeypatch.setattr(training, "_RATE", 30.0)
    (image, truth), old = drawn.nuclei(), PROJECT / "tests" / "released" / "0.5.0" / "model.npz"
    train(image, truth, tmp_path / "a.npz", minutes=0.15, model=old)
    np.testing.assert_array_equal(
        *(segment(image, model=m).labels for m in (tmp_path / "a.npz", old))
    )


@pytest.mark.model
@needs_torch
def test_a_fit_that_does_harm_is_not_kept(tmp_path, ticking, monkeypatch):
    monkeypatch.setattr(training, "_RATE", 30.0)
    image, truth = drawn.nuclei()
    assert train(image, truth, tmp_path / "a.npz", minutes=0.15)["f1"] > 0.7
    np.testing.assert_array_equal(
        segment(image, model=tmp_path / "a.npz").labels, segment(image, model="nuclei").labels
    )


@pytest.mark.model
@needs_torch
@needs_posix
def test_ctrl_c_keeps_the_best_state(tmp_path):
    save_examples(tmp_path / "cells")
    process = launch("train", "cells", "cells", "-o", "out/rings.npz", cwd=tmp_path)
    wait_until(lambda: "saved" in process.stderr.readline(), process)
    process.send_signal(signal.SIGINT)
    assert "interrupted" in process.communicate()[1] and process.returncode == 130
    assert files_under(tmp_path / "out") == {"rings.npz"}
    assert segment(IMAGES[2], model=tmp_path / "out" / "rings.npz").n_regions


@pytest.mark.model
@needs_torch
def test_the_forward_pass_agrees_with_pytorch():
    from bmsseg.learn.trainer import Trainer, batch_of
    from bmsseg.learn.trainer import add_enlarged as add_in_torch

    model = read_model("nuclei")
    layers, weights = model.layers, model.weights
    image = np.random.default_rng(0).standard_normal((48, 80, 4), np.float32)
    ours = unet.forward(image, convolving(layers, weights, 1), add_enlarged)
    theirs = unet.forward(batch_of([image]), Trainer(layers, weights).convolve, add_in_torch)
    np.testing.assert_allclose(ours, theirs[0].permute(1, 2, 0).detach(), atol=1e-3)


def test_without_pytorch_the_extra_is_named(bmsseg, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    save_examples("cells")
    assert "pip install 'bmsseg[train]'" in bmsseg("train cells cells").err[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"minutes": 0}, "minutes must be"),
        ({"hs": 3}, "train takes no hs"),
        ({"truths": [0 * truth for truth in TRUTHS]}, "hold no object"),
        (
            {"images": [IMAGES[0], IMAGES[1], np.dstack([*IMAGES, *IMAGES[:2]])]},
            "image 1.*5 bands, not 1",
        ),
    ],
    ids=["minutes", "option", "empty", "bands"],
)
def test_bad_arguments_are_named(tmp_path, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        train(**{"images": IMAGES, "truths": TRUTHS, "output": tmp_path / "a.npz"} | arguments)
