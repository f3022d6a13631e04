import csv
import os
import zipfile

import openpyxl
import pandas as pd
import pytest

import diffcdo as dc
from diffcdo._core.files import write_atomically
from diffcdo.io._reading import read

NAMES = ['=HYPERLINK("x")', "+1+1", "-2+3", "@SUM(A1)", "a;=1+1", "Plain"]
FRAME = pd.DataFrame({"name": NAMES, "5Y": 50.5, "change": -1.5})


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_names_stay_text_and_come_back(tmp_path, ending):
    path = tmp_path / f"out.{ending}"
    dc.write_table(path, FRAME)
    if ending == "xlsx":
        assert b"<f>" not in zipfile.ZipFile(path).read("xl/worksheets/sheet1.xml")
        assert [cell.value for cell in openpyxl.load_workbook(path).active["A"][1:]] == NAMES
    else:
        rows = list(csv.reader(path.read_text().splitlines(), delimiter=",\t"[ending == "tsv"]))
        assert not any(row[0].startswith(("=", "+", "-", "@")) for row in rows)
        assert rows[1][2] == "-1.5"
    assert [row["name"] for row in read(path).rows] == NAMES


def test_a_result_is_written_in_decimals(tmp_path):
    market = dc.example("itraxx-s3")
    dc.write_table(tmp_path / "out.csv", market)
    assert list(pd.read_csv(tmp_path / "out.csv")["running"][:2]) == [0.05, 0.016]


def test_an_input_is_never_overwritten(tmp_path):
    original = tmp_path / "quotes.csv"
    original.write_text("old")
    (tmp_path / "link.csv").symlink_to(original)
    for name in ("quotes.csv", "link.csv"):
        with pytest.raises(dc.InputError, match="is an input"):
            dc.write_table(tmp_path / name, FRAME, inputs=[original])
    assert original.read_text() == "old"


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(dc.InputError, match="No space left"):
        write_atomically(path, "new", inputs=[])
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.json", "old")]
