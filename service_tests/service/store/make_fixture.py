"""Write the fixture of the store's current format: `python -m service_tests.service.store.make_fixture`.

Run it for a new format. The fixture of a released one is never written again.
"""

import json
import shutil
import tempfile
from pathlib import Path

from conformald.service.store.database import FORMAT_VERSION
from conformald.service.store.maintenance import backup
from service_tests.modeling.helpers import houses
from service_tests.servers import running_server

FIXTURE = Path(__file__).parents[1] / f"store_v{FORMAT_VERSION}"
FIRST_ROWS = 50
MODELS = {"learnt": {"preset": "auto"}, "streamed": {"loss": {"kind": "huber"}}}


def fill(http):
    """Store synthetic rows and their models. Returns what later releases must answer."""
    *records, query = houses(FIRST_ROWS + 7)
    del query["price"]
    question, answers = {"x": query, "alpha": 0.2}, {}
    http.put(
        "/v1/datasets/flats", json={"records": records[:FIRST_ROWS], "target": "price"}
    ).raise_for_status()
    for name, settings in MODELS.items():
        model = f"/v1/models/{name}"
        http.put(model, json={"dataset": "flats", **settings}).raise_for_status()
        for key, more in (("first", records[-6:-2]), ("second", records[-2:])):
            sent = json.dumps({"records": more})
            http.post(
                f"{model}/observations", content=sent, headers={"Idempotency-Key": key}
            ).raise_for_status()
        answer = http.post(f"{model}/predict", json=question).raise_for_status().json()
        answers[name] = {key: answer[key] for key in ("version", "prediction", "lower", "upper")}
        answers[name]["n_observed"] = len(records) - FIRST_ROWS
    return {"question": question, "answers": answers, "observed": {"key": key, "body": sent}}


def main():
    with tempfile.TemporaryDirectory() as store, running_server(store) as server:
        expected = fill(server.http)
        shutil.rmtree(FIXTURE, ignore_errors=True)
        assert not backup(Path(store), FIXTURE / "data").faults
        bundle = server.http.get("/v1/models/learnt/bundle").raise_for_status().content
    (FIXTURE / "learnt.bundle").write_bytes(bundle)
    (FIXTURE / "expected.json").write_text(json.dumps(expected, indent=2) + "\n")


if __name__ == "__main__":
    main()
