from pathlib import Path


def test_a_model_is_exported_and_imported_under_its_files_name(run, model, name):
    assert run("export", model, "--json").json["file"] == f"{model}.bundle"
    Path(f"{model}.bundle").rename(f"{name}.bundle")
    assert run("import", f"{name}.bundle").out == f"Imported the model {name} as version 1, with 80 rows.\n"
    assert (
        run("show", "model", name, "--json").json["coef"].keys()
        == run("show", "model", model, "--json").json["coef"].keys()
    )


def test_a_failure_is_one_line_and_spares_the_file_and_the_model(run, model):
    Path("kept").write_text("earlier")
    assert "no model named 'absent'" in run("export", "absent", "-o", "kept").error
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("kept", "earlier")]
    before = run("show", "model", model, "--json").json
    assert "does not start as a bundle" in run("import", "kept", "--name", model).error
    assert run("show", "model", model, "--json").json == before


def test_an_output_that_ends_in_a_slash_is_a_folder_even_if_it_is_new(run, model):
    run("export", model, "--output", "models/")
    assert Path("models", f"{model}.bundle").is_file()
