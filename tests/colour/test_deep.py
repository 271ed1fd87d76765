"""`criterion="deep"`. Only CI downloads DINOv2; elsewhere its tests need a copy."""

import errno
import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from threading import Thread

import huggingface_hub.constants
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from bmsseg import segment, segment_tiled
from bmsseg.io import pretrained
from bmsseg.networks import dinov2
from tests.commands import launch, segmented
from tests.pictures import areas, assert_well_formed, nests, sample

PHOTO = sample("coffee.png")[::2, ::2]


@pytest.fixture
def seen(dinov2_weights, monkeypatch):
    """The shape of each image that DINOv2 is given."""
    shapes, describe = [], dinov2.describe_patches
    monkeypatch.setattr(
        dinov2,
        "describe_patches",
        lambda rgb, *rest: shapes.append(rgb.shape) or describe(rgb, *rest),
    )
    return shapes


@pytest.mark.parametrize("shape", [(98, 154), (14, 560)], ids=str)
def test_the_forward_pass_agrees_with_the_reference(dinov2_weights, shape):
    transformers = pytest.importorskip("transformers", reason="needs PyTorch and transformers")
    import torch

    reference = transformers.Dinov2Model.from_pretrained("facebook/dinov2-small")
    rgb = sample("coffee.png")[150:][: shape[0], : shape[1]] / np.float32(255)
    given = torch.tensor((rgb - [0.485, 0.456, 0.406]) / [0.229, 0.224, 0.225]).float()
    with torch.no_grad():
        states = reference(given.permute(2, 0, 1)[None], output_hidden_states=True).hidden_states
    expected = torch.nn.functional.layer_norm(torch.stack(states[1:], 2)[0, 1:], [384], eps=1e-6)
    ours = dinov2.describe_patches(rgb, dinov2_weights, range(1, 13), 2)
    np.testing.assert_allclose(ours.reshape(expected.shape), expected, atol=5e-3)


def test_it_cuts_the_same_plain_result_on_any_threads(dinov2_weights):
    one, three = (segment(PHOTO, criterion="deep", workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.labels, segment(PHOTO).labels)
    np.testing.assert_array_equal(one.tree.levels, three.tree.levels)
    assert_well_formed(cut := one.cut(level=0.5))
    assert one.criterion == "deep" and nests(one.labels, cut.labels) and 3 <= cut.n_regions <= 30


def test_a_grey_photograph_in_16_bits(dinov2_weights):
    coins = sample("coins.png").astype(np.uint16) * 257
    sizes = areas(segment(coins, criterion="deep", n_regions=25).labels)
    assert ((sizes > 900) & (sizes < 3500)).sum() >= 22  # of 24 coins


@pytest.mark.parametrize("shape", [(1, 1), (2, 300), (17, 15)], ids=str)
def test_tiny_images_and_masks(dinov2_weights, shape):
    image = PHOTO[: shape[0], : shape[1]]
    mask = np.indices(shape).sum(0) < max(sum(shape) - 5, 1)
    labels = segment(image, criterion="deep", level=1, mask=mask).labels
    np.testing.assert_array_equal(labels, mask)


def test_a_large_photograph_costs_the_network_no_more_and_keeps_its_edges(seen):
    y, x = np.mgrid[:1300, :1900]
    disc = np.hypot(y - 600, x - 800) < 401
    ground = ndimage.zoom(
        np.random.default_rng(0).normal(60, 12, (13, 19, 3)), (100, 100, 1), order=1
    )
    image = np.where(disc[..., None], (230, 180, 40), ground).astype(np.uint8)
    np.testing.assert_array_equal(segment(image, criterion="deep", n_regions=2).labels, disc + 1)
    assert len(seen) == 1 and np.prod(seen[0][:2]) < 481 * 321


def test_the_commands(bmsseg, seen):
    Path("in").mkdir()
    Image.fromarray(PHOTO[:96, :128]).save("in/a.png")
    assert bmsseg("explore in/a.png --criterion deep").status == 0 and len(seen) == 1
    done = segmented(bmsseg, "in/a.png --criterion deep --regions 4")
    assert (done.settings["criterion"], done.regions) == ("deep", 4)
    assert bmsseg("batch in -o all --criterion deep --regions 4").status == 0
    assert Path("all/a.labels.tif").read_bytes() == Path(done.files["labels"]).read_bytes()


def test_a_named_folder_serves_and_a_flipped_bit_is_noticed(dinov2_weights, tmp_path, monkeypatch):
    source = os.environ.get(pretrained.FOLDER_VARIABLE)
    source = Path(source, "model.safetensors") if source else pretrained._from_hub()
    content, copy = bytearray(source.read_bytes()), tmp_path / "model.safetensors"
    copy.write_bytes(content)
    monkeypatch.setenv(pretrained.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setitem(sys.modules, "huggingface_hub", None)
    assert segment(PHOTO[:64, :64], criterion="deep", n_regions=2).n_regions == 2
    content[len(content) // 2] ^= 1
    copy.write_bytes(content)
    with pytest.raises(ValueError, match="is damaged"):
        segment(PHOTO[:64, :64], criterion="deep", n_regions=2)


@pytest.mark.slow
def test_offline_without_a_copy_both_remedies_are_given_and_auto_needs_none(bmsseg, tmp_path):
    env = {"HF_HUB_CACHE": str(tmp_path / "none"), "HF_HUB_OFFLINE": "1", "BMSSEG_DINOV2": ""}
    process = launch("batch", ".", "--criterion", "deep", "--level", "0.5", env=env)
    error = process.communicate()[1]
    assert process.returncode == 1 and "online" in error and "BMSSEG_DINOV2" in error
    assert error.count("\n") == 1 and not Path("segmented").exists()
    process = launch("segment", "photo.png", "--level", "0.5", env=env)
    assert "learned criterion" in process.communicate()[0]


def test_a_download_is_announced_with_its_size(bmsseg, monkeypatch):
    def unreachable(*_, **__):
        raise ConnectionError

    monkeypatch.delenv(pretrained.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", False)
    monkeypatch.setattr(huggingface_hub, "try_to_load_from_cache", lambda *_, **__: None)
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", unreachable)
    notice, error = bmsseg("segment photo.png --criterion deep --level 0.5").err
    assert "facebook/dinov2-small (88 MB)" in notice and "could not be downloaded" in error


@pytest.mark.parametrize("variable", ["HF_HOME", "HF_HUB_CACHE"])
def test_an_unusable_cache_is_named(bmsseg, tmp_path, monkeypatch, variable):
    monkeypatch.delenv("HF_HUB_CACHE", raising=False)
    env = {variable: str(tmp_path / "photo.png"), "HF_HUB_OFFLINE": "1", "BMSSEG_DINOV2": ""}
    process = launch("segment", "photo.png", "--criterion", "deep", "--level", 0.5, env=env)
    (error,) = process.communicate()[1].splitlines()
    assert process.returncode == 1 and f"set {variable} to" in error and "online" not in error


def test_a_full_disk_is_no_fault_of_the_network(bmsseg, monkeypatch, tmp_path):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.delenv(pretrained.FOLDER_VARIABLE, raising=False)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", full)
    error = bmsseg("segment photo.png --criterion deep --level 0.5").err[-1]
    assert "No space left" in error and "online" not in error


def test_other_refusals(bmsseg, monkeypatch):
    line = "segment photo.png --criterion deep --level 0.5"
    monkeypatch.setenv(pretrained.FOLDER_VARIABLE, ".")
    assert "has no model.safetensors" in bmsseg(line).err[0]
    Path("model.safetensors").write_text("version https://git-lfs.github.com/spec/v1")
    assert "is not the model.safetensors of facebook/dinov2-small" in bmsseg(line).err[0]
    monkeypatch.setitem(sys.modules, "safetensors", None)
    assert "bmsseg[deep]" in bmsseg(line).err[0]
    with pytest.raises(ValueError, match="'deep' is for 2-D images of one or three bands"):
        segment(np.dstack([PHOTO, PHOTO]), criterion="deep")
    with pytest.raises(ValueError, match=r"'deep'.*not offered in tiles"):
        segment_tiled(PHOTO, criterion="deep")


def test_a_refused_download_says_who_refused(bmsseg, tmp_path):
    class Refusing(BaseHTTPRequestHandler):
        def do_HEAD(self):
            self.send_error(407)

    with HTTPServer(("127.0.0.1", 0), Refusing) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        hub = {"HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}", "NO_PROXY": "127.0.0.1"}
        hub |= dict.fromkeys(["HF_HOME", "HF_HUB_CACHE"], str(tmp_path)) | {"BMSSEG_DINOV2": ""}
        process = launch("segment", "photo.png", "--criterion", "deep", "--level", 0.5, env=hub)
        error = process.communicate()[1]
        server.shutdown()
    assert process.returncode == 1 and "a proxy answered 407" in error and "online" not in error
