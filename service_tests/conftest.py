import uuid

import pytest

from service_tests.servers import running_server

pytest.register_assert_rewrite("service_tests.api.helpers")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One server for all tests, with no keys. Leave its `diabetes` dataset and model as they are."""
    with running_server(tmp_path_factory.mktemp("store"), "--demo", workers=2) as running:
        yield running


@pytest.fixture
def name():
    """A name for a dataset or a model that no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"
