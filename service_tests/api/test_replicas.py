"""`conformald serve --models`: two replicas behind nginx, configured as the manual shows."""

import re
import socket
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from conformald.modeling import Model, ModelSettings, fit_model
from conformald.modeling.bundles import write_bundle
from conformald.tables import from_arrays
from service_tests.api.helpers import linear_data, metric, problem
from service_tests.modeling.helpers import linear_data as arrays
from service_tests.modeling.helpers import predict
from service_tests.servers import PATIENCE, running_server, wait_until
from service_tests.tools import require_tool

MANUAL = Path(__file__).parents[2] / "docs" / "deployment.md"
QUERY = [0.3, -1.0, 0.5]
CLIENTS = 4
NGINX = """
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path unused; scgi_temp_path unused; uwsgi_temp_path unused;
    {site}
}}
"""


def publish(path, version):
    """Write a bundle whose model differs with its version. Returns that model's set."""
    state = fit_model(from_arrays(*arrays(60, seed=version)), ModelSettings(dataset="d"))
    write_bundle(state, path, version)
    answer = predict(Model(state, "m", version), QUERY)
    return pytest.approx([answer.lower, answer.upper])


def ask(http, name="m"):
    return http.post(f"/v1/models/{name}/predict", json={"x": QUERY})


@contextmanager
def behind_nginx(directory, replicas):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    (site,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    hosts = [replica.url.removeprefix("http://") for replica in replicas]
    for shown, real in zip(
        ("replica-1:8000", "replica-2:8000", "127.0.0.1:8080"), (*hosts, address), strict=True
    ):
        assert shown in site
        site = site.replace(shown, real)
    (directory / "nginx.conf").write_text(NGINX.format(site=site))
    command = [require_tool("nginx", "/usr/sbin/nginx"), "-p", directory, "-c", "nginx.conf", "-e", "stderr"]
    with (
        subprocess.Popen(command) as nginx,
        httpx.Client(base_url=f"http://{address}", timeout=PATIENCE, trust_env=False) as http,
    ):

        def is_listening():
            assert nginx.poll() is None
            with suppress(httpx.ConnectError):
                return http.get("/health/ready").is_success

        try:
            wait_until(is_listening, "nginx")
            yield http
        finally:
            nginx.terminate()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("models")


@pytest.fixture(scope="module")
def survivor(folder, tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("unused"), "--models", folder) as server:
        yield server


def test_no_request_is_dropped_while_a_replica_is_killed_and_a_bundle_replaced(folder, survivor, tmp_path):
    expected, answers, is_over = {1: publish(folder / "m.bundle", 1)}, [], threading.Event()
    wait_until(lambda: ask(survivor.http).is_success, "the first bundle")

    def keep_asking(http):
        while not is_over.is_set():
            answers.append(ask(http))

    def go_on(version, *replicas):
        expected[version] = publish(folder / "m.bundle", version)
        wait_until(lambda: all(ask(each.http).json()["version"] == version for each in replicas), "a reload")
        enough = len(answers) + 50
        wait_until(lambda: len(answers) >= enough or any(each.done() for each in clients), "more answers")

    with ExitStack() as stack:
        victim = stack.enter_context(running_server(tmp_path / "unused", "--models", folder))
        assert ask(victim.http).is_success  # a replica is ready only once it has loaded the folder
        http = stack.enter_context(behind_nginx(tmp_path, [victim, survivor]))
        threads = stack.enter_context(ThreadPoolExecutor(CLIENTS))
        stack.callback(is_over.set)
        clients = [threads.submit(keep_asking, http) for _ in range(CLIENTS)]
        go_on(2, victim, survivor)
        for worker in victim.workers():  # so that it dies with a request open
            worker.suspend()
        wait_until(lambda: metric(victim, "conformald_http_requests_in_flight") > CLIENTS, "open requests")
        victim.process.kill()
        go_on(3, survivor)
    assert [client.exception() for client in clients] == [None] * CLIENTS
    assert {answer.status_code for answer in answers} == {200}
    said = [answer.json() for answer in answers]
    assert {each["version"] for each in said} >= {2, 3}
    assert [[each["lower"], each["upper"]] for each in said] == [expected[each["version"]] for each in said]


def test_a_damaged_file_leaves_its_model_serving_and_a_removed_one_ends_it(folder, survivor, name):
    path, http = folder / f"{name}.bundle", survivor.http
    publish(path, 5)
    wait_until(lambda: ask(http, name).is_success, "the bundle")
    before, half = ask(http, name).content, path.read_bytes()[:1000]
    for file in (path, folder / "never.bundle"):
        file.write_bytes(half)
    wait_until(lambda: metric(survivor, "conformald_bundles_refused") == 2, "the refusals")
    assert ask(http, name).content == before
    assert "checksum" in problem(ask(http, "never"), 409, "damaged")

    for file in (path, folder / "never.bundle"):
        file.unlink()
    wait_until(lambda: not metric(survivor, "conformald_bundles_refused"), "the files to be forgotten")
    wait_until(lambda: ask(http, name).status_code == 404, "the model to go")


def test_a_link_that_cannot_be_followed_holds_up_no_other_bundle(folder, survivor, name):
    (link := folder / "loop.bundle").symlink_to("loop.bundle")
    publish(folder / f"{name}.bundle", 1)
    wait_until(lambda: ask(survivor.http, name).is_success, "the other bundle")
    wait_until(lambda: metric(survivor, "conformald_bundles_refused") == 1, "the refusal")
    assert "cannot be read" in problem(ask(survivor.http, "loop"), 409, "damaged")
    link.unlink()
    wait_until(lambda: not metric(survivor, "conformald_bundles_refused"), "the link to be forgotten")


def test_a_link_that_is_turned_to_another_directory_is_followed(folder, survivor, name):
    """Kubernetes updates a volume so."""
    (folder / f"{name}.bundle").symlink_to("..data/bundle")
    for version in (2, 1):
        (folder / f"..{version}").mkdir()
        publish(folder / f"..{version}" / "bundle", version)
        (folder / "..next").symlink_to(f"..{version}")
        (folder / "..next").replace(folder / "..data")
        wait_until(
            lambda wanted=version: ask(survivor.http, name).json().get("version") == wanted, "a reload"
        )


@pytest.mark.parametrize(
    "route",
    [
        "PUT datasets/d",
        "PUT datasets/d/file",
        "DELETE datasets/d",
        "PUT models/m",
        "PUT models/m/bundle",
        "POST models/m/observations",
        "DELETE models/m",
    ],
)
def test_a_replica_takes_no_writes(survivor, route):
    method, path = route.split()
    problem(survivor.http.request(method, f"/v1/{path}", json=linear_data()), 403, "read_only")
    assert not list(survivor.data_dir.iterdir())
