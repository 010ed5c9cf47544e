import pytest

from service_tests.api.helpers import ADMIN_KEY, PREDICT_KEY
from service_tests.servers import running_server


@pytest.fixture(scope="session")
def guarded(tmp_path_factory):
    """A server with keys and low limits, set by flags and by variables."""
    with running_server(
        tmp_path_factory.mktemp("guarded"),
        "--demo",
        "--max-body-bytes=2000",
        *("--max-rows", "500"),
        admin_keys=f"retired-key, {ADMIN_KEY}",
        predict_keys=PREDICT_KEY,
        allowed_origins="https://app.example",
        max_upload_bytes=3_000_000,
        max_batch_size=6,
        max_json_depth=5,
        body_timeout=2,
    ) as server:
        yield server
