import itertools

import openpyxl
import pytest


@pytest.fixture
def saved(tmp_path):
    """Save text, bytes, or rows of a workbook, and return the path.

    A workbook cell given as (value, format) is formatted so.
    """
    count = itertools.count()

    def save(content, **sheets):
        if isinstance(content, str | bytes):
            path = tmp_path / f"{next(count)}.csv"
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            return path
        workbook = openpyxl.Workbook()
        workbook.remove(workbook.active)
        for title, rows in {"First": content, **sheets}.items():
            sheet = workbook.create_sheet(title)
            for i, row in enumerate(rows, start=1):
                for j, value in enumerate(row, start=1):
                    value, form = value if isinstance(value, tuple) else (value, None)
                    cell = sheet.cell(i, j, value)
                    cell.number_format = form or cell.number_format
        path = tmp_path / f"{next(count)}.xlsx"
        workbook.save(path)
        return path

    return save
