"""Registering, fitting, evaluating, listing and deleting."""

import json
import shutil
from dataclasses import fields
from pathlib import Path
from unittest.mock import Mock

import httpx
import pytest

from conformald.cli.groups import Reading
from conformald.tables import ReadOptions


def test_two_commands_lead_from_a_file_to_intervals(run, houses, name):
    shutil.copy(houses, f"{name} été.csv")
    fitted = run("fit", f"{name} été.csv", "--target", "price")
    assert f"Model {name}-ete, version 1" in fitted.out
    assert "plan category 0 1.1, 1.10, 50%, flat, loft" in " ".join(fitted.out.split())
    lines = run("predict", f"{name}-ete", houses).csv
    covered = [float(line["lower"]) <= float(line["price"]) <= float(line["upper"]) for line in lines]
    assert len(covered) == 80
    assert 0.8 < sum(covered) / 80 < 1


def test_fitting_a_file_warns_once_of_each_column(run, name):
    lines = [f"{i},{'' if i == 3 else i % 7},{i % 5}" for i in range(30)]
    Path("gaps.csv").write_text("\n".join(["id,area,price", *lines]))
    for outcome in (run("fit", "gaps.csv", "--target", "price", "--name", name), run("fit", name)):
        assert (outcome.err.count("'id'"), outcome.err.count("'area'")) == (1, 1)


def test_a_dataset_and_its_model_from_start_to_end(run, server, houses, name):
    dataset = run("register", houses, "--target", "price", "--name", name, "--text-columns", "sold", "--json")
    assert dataset.json == run("show", "dataset", name, "--json").json
    assert "--category-columns" in dataset.err
    flags = "--loss huber --delta 9 --penalty group_lasso --groups 0,2 --l2 0.5 --no-fit-intercept --seed 3"
    model = run("fit", name, *flags.split(), "--json").json
    assert model == server.http.get(f"/v1/models/{name}").json()
    assert (model["loss"]["delta"], model["penalty"]["groups"], model["penalty"]["l2"]) == (9, [[0, 2]], 0.5)
    assert (model["features"], model["fit_intercept"], model["seed"]) == (["area", "plan"], False, 3)
    assert "huber (delta 9)" in run("show", "model", name).out

    for kind in ("model", "dataset"):
        assert name in run("list", f"{kind}s").out.split()
        assert name in [item["name"] for item in run("list", f"{kind}s", "--json").json[f"{kind}s"]]
        assert run("delete", kind, name).status == 0
        assert f"no {kind} named" in run("show", kind, name).error


def test_evaluation_as_a_table_and_as_json(run, model):
    arguments = ("evaluate", model, "--alpha", 0.2, "--alpha", 0.001, "--n-test", 10)
    full = run(*arguments, "--json").json["results"][0]
    lines = [line.split() for line in run(*arguments).out.splitlines() if line.startswith("full  ")]
    assert lines[0][1:3] == ["0.2", f"{full['coverage']:.1%}"]
    assert lines[1][-3:-1] == ["inf", "inf"]


def test_a_learnt_model_shows_what_matters_and_where_it_covers(run, houses, name):
    plain = run("fit", houses, "--target", "price", "--name", name)
    assert "--preset auto" in plain.err
    fitted = run("fit", name, "--preset", "auto", "--noise", "constant", "--lower-bound", 0)
    assert "--preset" not in fitted.err
    model = run("show", "model", name, "--json").json
    assert [model[key] for key in ("basis", "noise", "target_transform")] == ["smooth", "constant", "auto"]
    assert "cut to [0, inf)" in fitted.out
    assert fitted.out.splitlines()[-3].split() == ["area", f"{model['importance']['area']:.1%}"]

    evaluation = run("evaluate", name, "--json").json
    lines = [line.split() for line in run("evaluate", name).out.splitlines() if "%" in line]
    scores = {line[0]: float(line[-4]) for line in lines if line[0] in ("full", "linear")}
    expected = {result["method"]: result["interval_score"] for result in evaluation["results"]}
    assert scores == pytest.approx({method: expected[method] for method in ("full", "linear")}, rel=1e-3)
    assert sum(line[0] == "prediction" for line in lines) == len(evaluation["slices"]) == 5


def test_an_offset_alone_is_the_prediction(run, houses, name):
    own = ("--offset", "area", "--no-features", "--no-fit-intercept")
    assert "in the column area" in run("fit", houses, "--target", "price", "--name", name, *own).out
    (result,) = run("predict", name, "--x", '{"area": 74}', "--json").json["results"]
    assert result["prediction"] == pytest.approx(74)
    assert "either" in run("fit", name, *own, "--features", "plan").error


def test_observing_raises_the_alarm_and_adapts_the_level(run, houses, name):
    run("fit", houses, "--target", "price", "--name", name)
    assert "conformald observe" in run("monitor", name).out
    lines = [f"{100 + i},2024-05-06,flat,{(-1) ** i * 100 * i}" for i in range(20)]
    Path("later.csv").write_text("\n".join(["Area,sold,plan,price", *lines]))
    for _ in range(2):
        assert run("observe", name, "later.csv", "--idempotency-key", "once", "--json").json["n_rows"] == 100
    assert "The data have drifted" in run("monitor", name).out
    (level,) = [each for each in run("monitor", name, "--json").json["coverage"] if each["alpha"] == 0.1]
    adapted = run("predict", name, "later.csv", "--adapt").csv[0]
    assert float(adapted["effective_alpha"]) == level["effective_alpha"] < 0.1
    Path("later.csv").write_text("area,sold,plan\n100,2024-05-06,flat\n")
    assert "'price'" in run("observe", name, "later.csv").error


def test_a_distribution_is_rounded_outwards(run, model):
    row = '[100, "2024-05-06", "flat"]'
    arguments = ("distribution", model, "--x", row, "--threshold", 365, "--level", 0.9)
    answer = run(*arguments, "--json").json
    lines = {line.split()[0]: line.split() for line in run(*arguments).out.splitlines() if " to " in line}
    for exact, shown in [(answer["quantiles"][0], lines["0.9"]), (answer["probabilities"][0], lines["365"])]:
        assert exact["lower"] - 0.01 < float(shown[1]) <= exact["lower"]
        assert exact["upper"] <= float(shown[3]) < exact["upper"] + 0.01
    assert float(lines["365"][4]) == pytest.approx(1 - exact["upper"], abs=1e-3)


def test_markup_and_control_characters_stay_text(run, name):
    label = "[bold]:smile:[/red]\x9b31m"
    records = [{label: label if i % 2 else "[link=x]", "y\x9b": i} for i in range(30)]
    Path("odd.jsonl").write_text("\n".join(map(json.dumps, records)))
    outcomes = [
        run("fit", "odd.jsonl", "--target", "y\x9b", "--name", name, "--group-by", label),
        run("predict", name, "odd.jsonl"),
        run("predict", name, "--x", json.dumps({label: "\x1b]0;title\x07"})),
        run("fit", "odd.jsonl", "--target", "absent"),
        run("list", "--[/red]\x1b[2J"),
        run("show", "model", name, "--json"),
    ]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0, 1, 2, 0]
    for outcome in outcomes:
        assert (outcome.out + outcome.err).replace("\n", "").isprintable()
    for outcome in outcomes[:4]:
        assert r"[bold]:smile:[/red]\x9b31m" in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("fit absent.csv", 1, "'absent.csv': No such file"),
        ("fit absent", 1, "no dataset named 'absent'"),
        ("register . --target y --name x", 1, "Is a directory"),
        ("fit houses.csv", 1, "Pass --target"),
        ("fit houses.csv --target prize", 1, "Did you mean 'price'"),
        ("fit 房子2024.csv --target price", 2, "--name"),
        ("fit diabetes --name x --loss hubert", 1, "'huber'"),
        ("fit diabetes --name x --weights 1;2", 2, "--weights"),
        ("evaluate diabetes --alpha nan", 1, "alphas"),
        ("list --url ftp://localhost", 1, "address"),
        ("delete diabetes", 2, "model"),
        ("lst", 2, "'list'"),
    ],
)
def test_a_failure_is_one_clear_line(run, houses, arguments, status, message):
    shutil.copy(houses, "houses.csv")
    outcome = run(*arguments.split())
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.error


def test_a_missing_key_names_the_variable(run, monkeypatch):
    refusal = httpx.Response(401, json={"code": "missing_key", "detail": "Send a key."})
    monkeypatch.setattr(httpx.Client, "request", lambda *_, **__: refusal)
    assert "CONFORMALD_API_KEY" in run("list").error


def test_an_interruption_is_quiet(run, monkeypatch):
    monkeypatch.setattr(httpx.Client, "request", Mock(side_effect=KeyboardInterrupt))
    outcome = run("evaluate", "diabetes")
    assert (outcome.status, outcome.err) == (130, "")


def test_every_reading_option_is_a_flag():
    assert [field.name for field in fields(Reading)] == [field.name for field in fields(ReadOptions)]


def test_help_needs_no_server(run):
    assert "predict" in run().out
    assert run("--version").out.startswith("conformald 0.")
    questions = ("predict", "distribution", "evaluate", "observe", "monitor")
    for command in ("register", "fit", *questions, "verify", "list", "show", "delete"):
        assert "--json" in run(command, "--help").out
