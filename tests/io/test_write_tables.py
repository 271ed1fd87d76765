"""CSV."""

import csv

import numpy as np
import pytest

from bmsseg.io.writers.csv import write_csv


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
