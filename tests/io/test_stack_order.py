"""What the names of files say about their order, and when they say too little."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from bmsseg import read_image
from bmsseg.io.ordering import in_order


def ordered(names, **how):
    files = [Path(f"{name}.tif") for name in sorted(names)]
    how = {"listed": False, "evenly": False} | how
    return [file.as_posix().removesuffix(".tif") for file in in_order(files, **how)]


@pytest.mark.parametrize(
    "names",
    [
        "t0 t0.25 t0.5 t0.75 t1",
        "t0,5 t1 t1,5",
        "z-2 z-1 z0 z+1",
        "z_-3 z_-2 z_-1",
        "z-0.5 z0.0 z0.5",
        "cell-8 cell-9 cell-10",
        "scan3.8 scan3.9 scan3.10",
        "v1.2_t9 v1.2_t10",
        "t0 t5 t10",
        "t9/a t10/a",
        "a b c",
        "0h 1h 4h 24h",
        "day1 day3 day14",
        "s_2020-12-31 s_2021-01-05 s_2021-03-01",
        "S2B_20200101 S2A_20200106 S2B_20200111",
        "LC09_20220508_20220601_02 LC08_20220516_20220519_02",
        "ndvi_2020-11 ndvi_2020-12 ndvi_2021-01",
        "A2020337 A2020353 A2021001",
        "img_28062024 img_05072024",
        "12-31-2023 01-01-2024",
        "2024-06-30_t1 2024-06-30_t2 2024-07-01_t3",
        "c_30min c_1h c_12h c_1d",
        "20201231_235930 20210101_000001",
        "00d23h30m 01d00h00m 01d00h30m",
        "2020y01m31d_20h00m 2020y02m01d_00h00m",
        "img1_1200ms img2_2350ms img3_9000ms",
        "r02c03f01p01-ch1sk9fk1fl1 r02c03f01p01-ch1sk10fk1fl1",
    ],
)
def test_names_give_their_order(names):
    assert ordered(names.split()) == names.split()


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        ("t1c1 t1c2 t2c1 t2c2", "vary in 1, 2 and in 1, 2"),
        ("t1c1 t1c2 t2c1", "vary in"),
        ("t1_DAPI t1_GFP t2_DAPI t2_GFP", "vary in t1, t2 and in DAPI, GFP"),
        ("28-01-21 03-02-21", "vary in"),
        ("t0 t1 t3", "gap between t1.tif and t3.tif"),
        ("z0.5 z1.0 z2.0", "gap"),
        ("jan feb mar", "do not say in which order"),
        ("01022024 02012024", "the day or the month"),
        ("20240630_B4 20240630_B8 20240705_B4 20240705_B8", "vary in"),
        ("t1 t2 overview", "do not say in which order"),
    ],
)
def test_names_that_leave_doubt_are_refused(names, cause):
    with pytest.raises(ValueError, match=cause):
        ordered(names.split())


def test_tracks_need_even_times_and_a_list_gives_its_own_order():
    with pytest.raises(ValueError, match="gap between 1h"):
        ordered(["0h", "1h", "4h"], evenly=True)
    files = list(map(Path, ["jan.tif", "feb.tif"]))
    assert in_order(files, listed=True, evenly=True) == files
    with pytest.raises(ValueError, match="leave out those"):  # as from *.tif
        ordered(["background", "t1", "t2"], listed=True)


@settings(derandomize=True, deadline=None)
@given(
    st.integers(-30, 30),
    st.sampled_from([0.05, 0.25, 0.5, 1, 2, 10]),
    st.integers(2, 14),
    st.sampled_from(["z_{:g}", "p3_z={:.2f}_w1", "{:+g}um"]),
)
def test_any_even_numbers_are_in_the_order_of_their_values(first, step, count, form):
    names = [form.format(step * (first + at)) for at in range(count)]
    assert ordered(names, evenly=True) == names


@pytest.mark.parametrize("ending", ["_cp_masks", "_mask", "_thumb", ".overlay", "_flows_cp_masks"])
def test_what_lies_beside_the_frames_is_left_out(tmp_path, ending):
    for frame in 1, 2:
        tifffile.imwrite(tmp_path / f"t{frame}.tif", np.full((4, 5), frame, "u1"))
        tifffile.imwrite(tmp_path / f"t{frame}{ending}.tif", np.full((4, 5), 9, "u1"))
    for files in tmp_path, sorted(tmp_path.iterdir()):
        assert read_image(files, stack="time").pixels[:, 0, 0].tolist() == [1, 2]


def test_bands_in_another_order_are_refused(tmp_path):
    for frame, names in enumerate([["DAPI", "GFP"], ["GFP", "DAPI"]]):
        said = {"axes": "CYX", "Channel": {"Name": names}}
        tifffile.imwrite(tmp_path / f"t{frame}.ome.tif", np.ones((2, 8, 8), "u1"), metadata=said)
    with pytest.raises(ValueError, match="order of the bands differs"):
        read_image(tmp_path, stack="time")
