"""CSV."""

import csv

import numpy as np
import pytest

from bmsseg.io.writers.csv import join_tables, write_csv


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_numbers_come_back(tmp_path):
    columns = {"label": np.arange(25_000), "mean": np.random.default_rng(4).normal(size=25_000)}
    write_csv(tmp_path / "a.csv", columns)
    read = np.genfromtxt(tmp_path / "a.csv", delimiter=",", names=True)
    for name, column in columns.items():
        np.testing.assert_allclose(read[name], column, rtol=1e-11)


def test_text_stays_text(tmp_path):
    formulas = ["=1+1.png", "+a", "-a", "@a", "\t=a"]
    others = ['a,"b"\n.png', "<b>ü%s.png"]
    write_csv(tmp_path / "a.csv", {"file": formulas + others, "time": [-1.5, *[None] * 6]})
    files, times = zip(*rows_of(tmp_path / "a.csv")[1:], strict=True)
    assert list(files) == ["'" + text for text in formulas] + others
    assert times == ("-1.5", *[""] * 6)


def test_empty_and_ragged_tables(tmp_path):
    write_csv(tmp_path / "a.csv", {"label": np.arange(0), "file": []})
    assert rows_of(tmp_path / "a.csv") == [["label", "file"]]
    with pytest.raises(ValueError, match="one length"):
        write_csv(tmp_path / "a.csv", {"a": [1], "b": []})


@pytest.mark.parametrize("other", ["mean_red, far", "mean_green, near"])
def test_joined_tables_keep_quoted_commas(tmp_path, other):
    tables = {"a, 1.tif": tmp_path / "a.csv", "b.tif": tmp_path / "b.csv"}
    write_csv(tables["a, 1.tif"], {"label": np.array([1]), "mean_red, far": np.array([-0.5])})
    write_csv(tables["b.tif"], {"label": np.array([2]), other: ['7, "or" 8']})
    headers = join_tables(tmp_path / "all.csv", "input", tables)
    assert set(headers) == {("label", "mean_red, far"), ("label", other)}
    with (tmp_path / "all.csv").open(encoding="utf-8", newline="") as file:
        rows = [{name: cell for name, cell in row.items() if cell} for row in csv.DictReader(file)]
    assert rows == [
        {"input": "a, 1.tif", "label": "1", "mean_red, far": "-0.5"},
        {"input": "b.tif", "label": "2", other: '7, "or" 8'},
    ]
