"""`conformald predict`: what it reads, and what it writes."""

import csv
import json
import os
import pty
import re
import shutil
import subprocess
import sys
from contextlib import suppress
from datetime import date
from pathlib import Path
from unittest.mock import Mock

import httpx
import numpy as np
import openpyxl
import pandas as pd
import pytest

from service_tests.servers import PATIENCE

ROWS = [
    {"area": 74.5, "sold": "2024-03-04", "plan": "1.10"},
    {"area": 120, "sold": "2024-05-06", "plan": "50%"},
]
CLEAN = "area,sold,plan\n74.5,2024-03-04,1.10\n120,2024-05-06,50%\n"
COMMAND = [sys.executable, "-m", "conformald", "predict"]


@pytest.fixture
def expected(server, model):
    return server.http.post(f"/v1/models/{model}/predict-batch", json={"rows": ROWS}).json()


def written(text, encoding="utf-8"):
    Path("rows.csv").write_text(text, encoding)
    return "rows.csv"


@pytest.mark.parametrize(
    ("text", "encoding", "flags"),
    [
        (CLEAN, "utf-8-sig", ""),
        ("Plan\t Area \tSOLD\n1.10\t74.5\t4 March 2024\n50%\t120\t6 May 2024\n", "utf-16", ""),
        ("Häuser\n\narea;sold;plan\n74,5;04.03.2024;1.10\n120;06.05.2024;50%\n", "cp1252", ""),
        ("area,sold,plan\n74.5,3/4/2024,1.10\n120,5/6/2024,50%\n", "utf-8", "--date-order mdy"),
        ("area,sold,plan,note\n74.5,2024-03-04,1.10,1/2/2024\n120,2024-05-06,50%,3/4/2024\n", "utf-8", ""),
        ("74.5,4 March 2024,1.10\n120,6 May 2024,50%\n", "utf-8", "--header-row 0"),
        ("\n".join(map(json.dumps, ROWS)), "utf-8", ""),
    ],
)
def test_a_file_as_people_save_it_gives_the_services_answer(run, model, expected, text, encoding, flags):
    assert run("predict", model, written(text, encoding), *flags.split(), "--json").json == expected


def test_a_workbook(run, model, expected):
    book = openpyxl.Workbook()
    for row in (list(ROWS[0]), [74.5, date(2024, 3, 4), "1.10"], [120, date(2024, 5, 6), "50%"]):
        book.active.append(row)
    book.save("rows.xlsx")
    assert run("predict", model, "rows.xlsx", "--json").json == expected


def test_an_npz_file_without_names_goes_by_position(run):
    patient = [59, 2, 32.1, 101, 157, 93.2, 38, 4, 4.86, 87]
    np.savez("rows.npz", X=[patient])
    alone = run("predict", "diabetes", "--x", patient, "--json").json
    assert run("predict", "diabetes", "rows.npz", "--json").json == alone


def test_further_spellings_of_missing_hold_in_every_kind_of_column(run, model):
    file = written("area,sold,plan\n-999,tbd,TBD\n")
    (line,) = run("predict", model, file, "--missing-values", -999, "--missing-values", "tbd").csv
    assert (line["area"], line["sold"], line["plan"]) == ("", "", "")
    assert "missing_value" in line["warnings"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,sold,plan\n74,3/4/2024,flat\n", "--date-order dmy or --date-order mdy"),
        ("aera,sold,plan\n74,2024-03-04,flat\n", "Did you mean 'aera'"),
        ("area,sold,plan\n" + "74,2024-03-04,flat\n" * 60 + "big,2024-03-04,flat\n", "Row 61, column 'area'"),
        ("area,sold,plan\n74,2024-03-04,flat\nbig,2024-03-04,flat\n", "--missing-values"),
        ("area,sold,plan\n", "no rows"),
    ],
)
def test_doubt_is_refused_and_leaves_the_earlier_output(run, model, text, message):
    Path("out.csv").write_text("earlier")
    assert message in run("predict", model, written(text), "-o", "out.csv").error
    assert Path("out.csv").read_text() == "earlier"


def test_output_files_hold_exact_ends_and_blank_infinite_ones(run, model, expected):
    assert run("predict", model, written(CLEAN), "-o", "out.json").out == ""
    assert json.loads(Path("out.json").read_text()) == expected

    arguments = ("predict", model, "rows.csv", "--alpha", 0.1, "--alpha", 0.001)
    outcome = run(*arguments, "-o", "out.csv")
    finite, unbounded, *_ = csv.DictReader(Path("out.csv").read_text().splitlines())
    first = run(*arguments, "--json").json["results"][0]
    assert [float(finite[end]) for end in ("lower", "upper")] == [first["lower"], first["upper"]]
    assert (finite["plan"], finite["encloses"]) == ("1.10", "everywhere")
    assert [unbounded[key] for key in ("lower", "upper", "set")] == ["", "", "(-inf, inf)"]
    assert unbounded["warnings"] == "alpha_too_small"
    assert outcome.err.count("warning:") == 1
    assert "2 rows have such a warning" in outcome.err


def test_options_reach_the_service(run, model):
    flags = ("--side", "upper", "--lower-bound", 0, "--epsilon", 50, "--detail", "path", "--json")
    (result,) = run("predict", model, "--x", json.dumps(ROWS[0]), *flags).json["results"]
    assert (result["lower"], result["certificate"]["epsilon"]) == (0, 50)
    assert result["certificate"]["path"]["knots"]
    assert run("predict", model, written(CLEAN), "--upper-bound", -5).csv[0]["set"] == "empty"


def test_a_table_rounds_the_ends_outwards(run, model, expected):
    for row, result in zip(ROWS, expected["results"], strict=True):
        shown = run("predict", model, "--x", json.dumps(row)).out
        lower, upper = json.loads(shown[shown.index("[") : shown.index("]") + 1])
        assert result["lower"] - 0.1 < lower <= result["lower"]
        assert result["upper"] <= upper < result["upper"] + 0.1


def test_copied_cells_are_not_formulas(run, model):
    notes = ["=1+2", "+A1", "-2+3", "@SUM(A1)", "\t=1", "＝1", "a;=1", "-2.5", "007", "a-b", "Zoë"]
    with Path("rows.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [[74, "2024-03-04", "flat", -1, note] for note in notes]
        csv.writer(file).writerows([["area", "sold", "plan", "Lower", "=note"], *rows])
    run("predict", model, "rows.csv", "-o", "out.csv")
    assert Path("out.csv").read_bytes().startswith("\ufeff".encode())
    lines = list(csv.DictReader(Path("out.csv").read_text("utf-8-sig").splitlines()))
    assert [line["'=note"] for line in lines] == [
        *("'=1+2", "'+A1", "'-2+3", "'@SUM(A1)", "'=1", "'＝1", "a;'=1"),
        *("-2.5", "007", "a-b", "Zoë"),
    ]
    assert lines[0]["Lower"] == "-1"
    assert float(lines[0]["conformal_lower"]) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "either a file"),
        ("rows.csv --x [1]", "either a file"),
        ("--x area=74", "as JSON"),
        ("rows.csv -o ./rows.csv", "the file of rows"),
        ("rows.csv -o absent/out.csv", "no directory"),
        ("rows.csv -o out.xlsx", "only CSV and JSON"),
    ],
)
def test_misuse_is_refused_before_any_work(run, model, arguments, message):
    written(CLEAN)
    assert message in run("predict", model, *arguments.split()).error
    assert Path("rows.csv").read_text() == CLEAN


def test_parquet_and_a_witness_give_the_same_lines_as_csv(run, model):
    run("predict", model, written(CLEAN), "-o", "plain.csv")
    run("predict", model, "rows.csv", "-o", "proven.csv", "--witness", "proof")
    run("predict", model, "rows.csv", "-o", "out.parquet")
    plain = pd.read_csv("plain.csv")
    for other in (pd.read_csv("proven.csv"), pd.read_parquet("out.parquet")):
        assert (list(other), list(other["plan"])) == (list(plain), ["1.10", "50%"])
        np.testing.assert_allclose(other["upper"], plain["upper"], rtol=1e-3)


def test_a_witness_is_announced_and_written_in_bounded_parts(run, model, houses, monkeypatch):
    sizes, request = [], httpx.Client.request

    def measured(*arguments, **details):
        sizes.append(len((response := request(*arguments, **details)).content))
        return response

    monkeypatch.setattr(httpx.Client, "request", measured)
    monkeypatch.setattr("conformald.cli.answering._PART_BYTES", 50_000)
    outcome = run("predict", model, houses, "--witness", "deep/proof")
    answer = Path("deep/proof/answer.json").read_text()
    announced = float(re.match(r"note: The witness will take about ([\d.]+) kB", outcome.err)[1])
    assert 1000 * announced == pytest.approx(len(answer), rel=0.3)
    assert max(sizes) < 100_000 < len(answer) / 2
    assert [result["row"] for result in json.loads(answer)["results"]] == list(range(80))

    monkeypatch.setattr(shutil, "disk_usage", lambda _: Mock(free=1000))
    assert "1.0 kB free" in run("predict", model, houses, "--witness", "other").error
    assert not Path("other").exists()


def test_a_witness_that_fails_part_way_leaves_the_earlier_one(run, model):
    run("predict", model, written(CLEAN), "--witness", "proof")
    before = {path: path.read_bytes() for path in Path("proof").iterdir()}
    outcome = run("predict", model, written(CLEAN + "1e99,2024-03-04,flat\n"), "--witness", "proof")
    assert (outcome.status, outcome.out) == (1, "")
    assert "Row 3" in outcome.err
    assert {path: path.read_bytes() for path in Path("proof").iterdir()} == before


def test_rows_from_a_pipe_and_a_terminal_to_show_them_on(run, model):
    ours, theirs = pty.openpty()
    variables = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with subprocess.Popen(
        [*COMMAND, model, "/dev/stdin"], stdin=subprocess.PIPE, stdout=theirs, stderr=theirs, env=variables
    ) as process:
        os.close(theirs)
        process.stdin.write(CLEAN.encode())
        process.stdin.close()
        screen = b""
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                screen += chunk
        assert process.wait(PATIENCE) == 0
    assert b"Predicting" in screen
    assert screen.count(b"everywhere") == 2
    assert b"alpha,prediction" not in screen
