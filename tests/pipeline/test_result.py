"""What follows the labels does not depend on how they were made."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage.measure import regionprops_table

import bmsseg
from bmsseg.pipeline.outputs.documents import Content
from bmsseg.pipeline.outputs.kinds import OutputOptions
from bmsseg.pipeline.outputs.origin import Origin
from bmsseg.pipeline.outputs.writing import planned_files, write_files
from bmsseg.pipeline.segmentation import Segmentation, result_of
from tests.commands import launch
from tests.rasters import HS, holes, photograph

PHOTO = photograph()


def test_a_result_from_memory_can_be_written_in_tiles(tmp_path):
    seg = bmsseg.segment(PHOTO, hs=HS, mask=holes(PHOTO.shape), n_regions=12)
    content = Content(result_of(seg), OutputOptions())
    planned = planned_files(["labels", "mean"], content, Origin(), "tif")
    files = {kind: tmp_path / file.ending for kind, file in planned.items()}
    write_files({files[kind]: planned[kind] for kind in files}, content, Path, tiled=True)
    for kind, expected in {"labels": seg.labels, "mean": seg.mean_image()}.items():
        with tifffile.TiffFile(files[kind]) as tiff:
            assert tiff.pages.first.is_tiled
            np.testing.assert_array_equal(tiff.asarray(), expected)


def test_other_numbers_reach_the_labels_and_the_table():
    film = bmsseg.Picture(
        pixels=np.stack([PHOTO[:60], PHOTO[60:120]]), channel_axis=-1, time_axis=0
    )
    result = result_of(bmsseg.segment(film, n_regions=3))
    numbers = [np.int32([0, 7, 2, 5]), np.int32([0, 2, 9, 7])]
    seg = Segmentation(replace(result, numbers=numbers))
    table = seg.table()
    assert table["label"].tolist() == [7, 2, 5, 2, 9, 7]
    for frame, labels in enumerate(seg.labels):
        expected, rows = (
            regionprops_table(labels, properties=["label", "area"]),
            table["frame"] == frame,
        )
        assert sorted(zip(table["label"][rows], table["area"][rows], strict=True)) == list(
            zip(*expected.values(), strict=True)
        )


@pytest.mark.slow
def test_no_import_makes_a_large_allocation():
    """Freeing one changes how glibc serves all later ones, in the whole of the user's program."""
    program = (
        "import importlib, llvmlite.binding, tracemalloc; tracemalloc.start()\n"
        "for name in 'colour.method', 'objects.method', 'pipeline.segment':\n"
        "    importlib.import_module('bmsseg.' + name)\n"
        "now, peak = tracemalloc.get_traced_memory(); print(peak - now)"
    )
    assert int(launch(python=("-c", program)).communicate()[0]) < 2**22
