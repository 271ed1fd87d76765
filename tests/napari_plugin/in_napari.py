"""The widget, opened from napari's menu, against `segment` and `cut`. It needs a screen."""

import threading
import time
from pathlib import Path

import napari
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication

import bmsseg
from benchmarks.drawn_films import film
from benchmarks.drawn_stacks import stack

ROOT = Path(__file__).parents[2]
PHOTO = bmsseg.read_image(ROOT / "images" / "coffee.png").pixels
NUCLEI = bmsseg.read_image(ROOT / "images" / "nuclei.png").pixels[:200, :200]


@pytest.fixture(scope="module")
def window():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()


@pytest.fixture
def widget(viewer):
    return viewer.window.add_plugin_dock_widget("bmsseg")[1]


def wait_for(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def segmented(viewer, widget):
    widget.run.native.click()
    wait_for(lambda: widget.run.enabled)
    return viewer.layers[-1]


def test_slider_and_scribbles_recut_a_photograph(viewer, widget):
    viewer.add_image(PHOTO, name="coffee")
    result, plain = segmented(viewer, widget), bmsseg.segment(PHOTO)
    np.testing.assert_array_equal(result.data, plain.labels)
    widget.level.value = 0.5
    cut = plain.cut(level=0.5)
    np.testing.assert_array_equal(result.data, cut.labels)
    wait_for(lambda: len(result.features) == cut.n_regions)
    np.testing.assert_array_equal(result.features["area"], cut.table()["area"])

    widget.new_scribbles.native.click()
    scribbles = viewer.layers["scribbles"]
    scribbles.paint((150, 290), 7)
    scribbles.paint((30, 560), 2)
    wait_for(lambda: len(result.features) == 2)
    np.testing.assert_array_equal(result.data, plain.cut(markers=scribbles.data).labels)
    assert result.features["index"].tolist() == [2, 7]
    scribbles.undo()
    scribbles.undo()
    wait_for(lambda: np.array_equal(result.data, cut.labels))


def test_work_is_off_the_main_thread_and_shows_progress(viewer, widget, monkeypatch):
    segment, go_on = bmsseg.segment, threading.Event()

    def held_up(image, **options):
        options["progress"](3, 8)
        assert go_on.wait(60)
        return segment(image, **options)

    monkeypatch.setattr(bmsseg, "segment", held_up)
    viewer.add_image(NUCLEI)
    widget.run.native.click()
    wait_for(lambda: widget.progress.visible and widget.progress.value == 3)
    go_on.set()
    wait_for(lambda: widget.run.enabled)
    assert (len(viewer.layers), widget.progress.visible) == (2, False)


@pytest.mark.parametrize("stored", ["split", "CZYX", "ZCYX"])
def test_a_volume_keeps_its_channels_and_scale(viewer, widget, stored):
    volume = np.zeros((8, 30, 40, 2), "u1")
    volume[:4, ..., 0] = volume[:, :, 25:, 1] = 200
    if stored == "split":
        viewer.add_image(volume, channel_axis=-1, scale=(2, 0.5, 0.5), units=[("um",) * 3] * 2)
    else:
        scale = np.insert([2, 0.5, 0.5], stored.index("C"), 1)
        viewer.add_image(np.moveaxis(volume, -1, stored.index("C")), scale=scale, units="um")
        assert widget.axes.value == stored
    result = segmented(viewer, widget)
    picture = bmsseg.Picture(pixels=volume, channel_axis=-1, spacing=(2, 0.5, 0.5), unit="µm")
    expected = bmsseg.segment(picture)
    assert expected.n_regions == 4
    assert result.scale.tolist() == ([2, 1, 0.5, 0.5] if stored == "ZCYX" else [2, 0.5, 0.5])
    np.testing.assert_array_equal(
        result.data[:, 1] if stored == "ZCYX" else result.data, expected.labels
    )
    np.testing.assert_allclose(result.features["volume_um3"], expected.table()["volume_um3"])


def test_a_model_finds_the_objects_of_each_frame(viewer, widget):
    series = np.stack([NUCLEI, NUCLEI[::-1]])
    viewer.add_image(series, axis_labels=("t", "y", "x"), translate=(0, 5, 9))
    widget.find.value = "nuclei"
    result = segmented(viewer, widget)
    expected = bmsseg.segment(bmsseg.Picture(pixels=series, time_axis=0), model="nuclei")
    np.testing.assert_array_equal(result.data, expected.labels)
    assert result.translate.tolist() == [0, 5, 9]
    assert not widget.level.enabled


def test_errors_show_in_the_widget(viewer, widget):
    widget.run.native.click()
    assert widget.status.value == "Error: open an image first"
    viewer.add_image(NUCLEI)
    widget.find.value, widget.model.value = widget.find.choices[-1], ROOT / "README.md"
    segmented(viewer, widget)
    assert "README.md" in widget.status.value
    widget.find.value = "regions"
    segmented(viewer, widget)
    widget.scribbles.value = viewer.add_labels(np.ones((5, 5), "u1"))
    assert "image's shape" in widget.status.value


def test_units_and_an_affine_give_the_sizes_that_napari_shows(viewer, widget):
    volume = np.zeros((8, 30, 40), "u1")
    volume[:4] = 200
    affine = np.diag([1.0, 3, 3, 1])
    viewer.add_image(volume, scale=(500, 0.1, 0.1), affine=affine, units=("nm", "um", "um"))
    found = segmented(viewer, widget).features["volume_um3"]
    np.testing.assert_allclose(found, [4 * 30 * 40 * 0.5 * 0.3 * 0.3] * 2)


def test_an_axis_in_seconds_is_time(viewer, widget):
    viewer.add_image(np.zeros((3, 30, 40), "u1"), units=("s", "um", "um"))
    assert segmented(viewer, widget).features["frame"].tolist() == [0, 1, 2]


def test_channels_may_come_last(viewer, widget):
    image = np.zeros((30, 40, 2), "u1")
    image[:15, :, 0] = image[:, 25:, 1] = 200
    viewer.add_image(image, axis_labels=("y", "x", "c"))
    assert len(segmented(viewer, widget).features) == 4 and widget.axes.value == "YXC"


def test_two_split_images_of_one_shape_stay_apart(viewer, widget):
    image = np.zeros((30, 40, 2), "u1")
    viewer.add_image(image, channel_axis=-1)
    image[:15, :, 0] = 200
    widget.image.value = viewer.add_image(image + 9, channel_axis=-1, name=["DNA", "actin"])[0]
    features = segmented(viewer, widget).features
    assert features["mean_DNA"].tolist() == [209, 9] and "mean_actin" in features
    assert "mean_3" not in features


def test_a_model_counts_the_nuclei_of_a_stack(viewer, widget):
    volume, truth = stack((16, 80, 80), 4)
    viewer.add_image(volume, scale=(2, 0.5, 0.5), units="um")
    widget.find.value = "nuclei"
    assert not widget.track.visible
    result = segmented(viewer, widget)
    assert bmsseg.score(result.data, truth)["f1"] > 0.95 and "volume_um3" in result.features


@pytest.mark.parametrize("axes", ["TYX", "TCYX"])
def test_tracks_get_a_layer_with_their_lineage(viewer, widget, axes):
    pixels, _, parents = film(12, (128, 128), 12, seed=2)
    data = pixels if axes == "TYX" else pixels[:, None]
    viewer.add_image(data, axis_labels=tuple(axes.lower()), scale=(1,) * (data.ndim - 1) + (2,))
    widget.find.value, widget.track.value = "nuclei", True
    tracks, labels = segmented(viewer, widget), viewer.layers[-2]
    assert isinstance(tracks, napari.layers.Tracks) and len(tracks.graph) == len(parents) > 0
    assert tracks.scale.tolist() == labels.scale.tolist()
    numbers, *places = tracks.data.round().astype(int).T
    np.testing.assert_array_equal(labels.data[*places], numbers)


@pytest.mark.parametrize("axes", ["TZCYX", "TCZYX", "TZYXC"])
def test_tracks_of_five_axes_lie_on_their_objects(viewer, widget, axes):
    t, z, y, x = np.ogrid[:4, :12, :48, :64]
    ball = 200 * np.uint8(np.hypot(np.hypot(2 * z - 12, y - 24), x - 20 - 4 * t) < 9)
    data = np.stack([ball, ball], axes.find("C"))
    scale = [{"Z": 2, "T": 5}.get(letter, 1) for letter in axes]
    whole = viewer.add_image(data, axis_labels=tuple(axes.lower()), scale=scale, rgb=False)
    assert widget.axes.value == axes
    widget.find.value, widget.track.value = "nuclei", True
    tracks = segmented(viewer, widget)
    assert isinstance(tracks, napari.layers.Tracks) and not whole.visible
    places = np.array([tracks.data_to_world(row) for row in tracks.data[:, 1:]])
    np.testing.assert_allclose(places, [(5 * k, 12, 24, 20 + 4 * k) for k in range(4)], atol=1)
    for layer, value in zip(viewer.layers[1:4], (200, 200, 1), strict=True):
        at = np.rint([layer.world_to_data(place) for place in places]).astype(int)
        assert layer.visible and (layer.data[*at.T] == value).all()


def test_a_stack_without_a_scale_is_refused_for_a_model(viewer, widget):
    layer = viewer.add_image(stack((12, 48, 48))[0])
    widget.find.value = "nuclei"
    assert segmented(viewer, widget) is layer and "layer.scale" in widget.status.value
