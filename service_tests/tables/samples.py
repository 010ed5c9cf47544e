"""One small table of every column type, the ways to save it, and what it must be read as."""

import csv
import io
from datetime import date

import numpy as np
import openpyxl

HEADER = ["city", "area", "garden", "sold", "price"]
ROWS = [
    ["Zürich", 1250.5, True, date(2024, 1, 15), 250000],
    ["Málaga", 980.25, False, date(2024, 2, 3), 185000.5],
    ["Zürich", None, True, date(2023, 11, 28), 412000],
    ["Orléans", 2100, False, date(2024, 3, 9), 530500],
    ["Málaga", -760.75, True, date(2023, 12, 1), 99000],
    ["Orléans", 1430, False, date(2024, 4, 22), 275250.75],
]
CITIES = ("Málaga", "Orléans", "Zürich")


def days(day):
    return (day - date(1970, 1, 1)).days


def assert_is_the_sample(table, copies=1):
    assert [(c.name, c.type, c.missing, c.categories, c.left_out) for c in table.columns] == [
        ("city", "category", 0, CITIES, None),
        ("area", "number", copies, (), None),
        ("garden", "boolean", 0, (), None),
        ("sold", "date", 0, (), None),
    ]
    expected = [[CITIES.index(city), area, garden, days(sold)] for city, area, garden, sold, _ in ROWS]
    np.testing.assert_array_equal(table.cells, np.array(expected * copies, float))
    assert table.cells.flags.c_contiguous
    assert table.target_name == "price"
    assert table.target.tolist() == [row[-1] for row in ROWS] * copies


def as_text(*, number=str, day=str, boolean=str, missing="", copies=1, trailing=False, **dialect):
    spell = {float: number, int: number, date: day, bool: boolean, str: str, type(None): lambda _: missing}
    out = io.StringIO()
    rows = [[spell[type(cell)](cell) for cell in row] for row in ROWS]
    writer = csv.writer(out, **{"lineterminator": "\n", **dialect})
    writer.writerows([*row, ""] if trailing else row for row in [HEADER, *rows * copies])
    return out.getvalue()


def as_workbook(sheets, edit=lambda book: None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    edit(book)
    return saved(book.save)


def saved(write):
    out = io.BytesIO()
    write(out)
    return out.getvalue()


def messages(result, code):
    return " ".join(notice.message for notice in result.notices if notice.code == code)
