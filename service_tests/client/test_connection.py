"""Retries, keys and failures, against scripted answers and a clock that only sleeping moves."""

import socket
import threading
import time
from email.utils import formatdate

import httpx
import pytest

from conformald import Client, ConformaldError, ConnectionFailed, ServiceError

NO_MODELS = httpx.Response(200, json={"models": [], "added_later": 1})


def busy(status=429, after="2"):
    headers = {"Retry-After": after} if after else {}
    return httpx.Response(
        status, headers=headers, json={"code": "queue_full", "detail": "The queue is full."}
    )


@pytest.fixture
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr(time, "sleep", slept.append)
    monkeypatch.setattr(time, "monotonic", lambda: sum(slept))
    return slept


def scripted(*outcomes, url="http://127.0.0.1:1", **settings):
    """A client that gets these answers and then the last one for ever, and the requests that it sent."""
    sent = []

    def answer(request):
        outcome = outcomes[min(len(sent), len(outcomes) - 1)]
        sent.append(request)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    return Client(url, transport=httpx.MockTransport(answer), **settings), sent


def test_retry_after_is_honoured_in_seconds_and_as_a_date(pauses):
    client, _ = scripted(busy(429, "2"), busy(503, formatdate(time.time() + 40, usegmt=True)), NO_MODELS)
    assert client.list_models() == []
    assert 2 <= pauses[0] <= 2.5
    assert 20 < pauses[1] <= 50


@pytest.mark.parametrize("after", ["0", "3", "9" * 400])
def test_retrying_ends_with_the_services_message(pauses, after):
    client, _ = scripted(busy(after=after), retry_for=10)
    with pytest.raises(ServiceError, match=r"^The queue is full\.$"):
        client.list_models()
    assert sum(pauses) <= 10


@pytest.mark.parametrize(
    "outcome",
    [busy(504), busy(503, None), busy(503, "soon"), httpx.ReadError("reset"), httpx.ReadTimeout("slow")],
)
def test_what_may_have_taken_effect_is_not_sent_twice(pauses, outcome):
    client, sent = scripted(outcome)
    with pytest.raises(ConformaldError):
        client.observe("houses", [[1]], [2])
    assert len(sent) == 1


def learnt(**headers):
    counts = dict.fromkeys(("version", "n_rows", "n_scored", "refits", "gap"), 1)
    return httpx.Response(200, headers=headers, json={"model": "m", "warnings": [], "p_values": [], **counts})


HONOURED = learnt(**{"Idempotency-Key": "any"})


def test_a_lost_observation_is_sent_again_with_its_key_once_the_server_has_shown_that_it_honours_keys(pauses):
    losses = [httpx.ReadError("reset"), httpx.ConnectError("refused"), httpx.Response(502), busy()]
    client, sent = scripted(HONOURED, *losses, HONOURED)
    for _ in range(2):
        client.observe("houses", [[1]], [2])
    first, *others = [(request.headers["Idempotency-Key"], request.content) for request in sent]
    assert (len(others), len(set(others))) == (5, 1)
    assert first[0] != others[0][0]


@pytest.mark.parametrize(("before", "is_repeated"), [(learnt(), False), (HONOURED, True)])
def test_an_observation_that_stays_lost_names_its_key(pauses, before, is_repeated):
    client, sent = scripted(before, httpx.ReadError("reset"), busy())
    client.observe("houses", [[1]], [2])
    with pytest.raises(ConnectionFailed, match="idempotency_key='monday'"):
        client.observe("houses", [[1]], [2], idempotency_key="monday")
    assert (len(sent) > 2) == is_repeated
    with pytest.raises(ConformaldError, match="printable"):
        client.observe("houses", [[1]], [2], idempotency_key="a\nb")


@pytest.mark.parametrize("is_served", [True, False])
def test_a_fit_is_watched_by_its_request_id_where_the_server_allows(is_served):
    polled, paths, seen = threading.Event(), [], []

    def answer(request):
        if request.method == "PUT":
            assert polled.wait(60)
            assert paths[0] == f"/v1/progress/{request.headers['X-Request-ID']}"
            return httpx.Response(422, json={"code": "its_own", "detail": "The fit's answer."})
        paths.append(request.url.path)
        polled.set()
        return httpx.Response(
            200 if is_served else 404, json={"state": "running", "stage": "a", "fraction": 0.5}
        )

    with pytest.raises(ServiceError, match="The fit's answer"):
        Client(transport=httpx.MockTransport(answer)).put_model("m", dataset="d", watch=seen.append)
    assert [found.fraction for found in seen[:1]] == [0.5] * is_served


def test_a_retried_upload_sends_the_whole_file_again(pauses, tmp_path):
    content = b"a,b\n" + b"1,2\n" * 300_000
    (tmp_path / "table.csv").write_bytes(content)
    client, sent = scripted(busy(), busy(507))
    with pytest.raises(ServiceError):
        client.upload_dataset("table", tmp_path / "table.csv", target="a&b=c")
    assert [request.content for request in sent] == [content, content]
    assert dict(sent[1].url.params) == {"target": "a&b=c"}


@pytest.mark.parametrize(
    ("outcome", "kind"),
    [
        (httpx.Response(502, text="<html>Bad gateway</html>"), ServiceError),
        (httpx.Response(404, json=["detail"]), ServiceError),
        (httpx.Response(302, headers={"Location": "/login"}), ServiceError),
        (httpx.Response(200, text="<html>Welcome</html>"), ConnectionFailed),
    ],
)
def test_another_programs_answer_is_said_to_be_one(outcome, kind):
    client, _ = scripted(outcome, url="http://user:secret@127.0.0.1:1")
    with pytest.raises(kind, match="Check the address") as caught:
        client.list_models()
    assert "secret" not in f"{caught.value} {client!r}"


def test_waiting_for_a_server_that_starts(pauses):
    client, sent = scripted(httpx.ConnectError("refused"), busy(503), httpx.Response(200))
    client.wait_ready()
    assert len(sent) == 3
    with pytest.raises(ServiceError):
        scripted(busy(503))[0].wait_ready(timeout=5)
    assert sum(pauses) < 6


def test_address_and_key_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("CONFORMALD_URL", "localhost:1/behind/proxy/")
    monkeypatch.setenv("CONFORMALD_API_KEY", "secret\n")
    client, sent = scripted(NO_MODELS, url=None)
    client.list_models()
    assert sent[0].url == "http://localhost:1/behind/proxy/v1/models"
    assert sent[0].headers["Authorization"] == "Bearer secret"


@pytest.mark.parametrize(
    "settings",
    [{"url": "ftp://localhost"}, {"url": "http://"}, {"url": "localhost:x"}, {"api_key": "sec\nret"}],
)
def test_a_bad_address_or_key_is_refused_at_once(settings):
    with pytest.raises(ConformaldError, match="must") as caught:
        Client(**settings)
    assert "sec" not in str(caught.value)


def test_a_closed_port_is_explained_and_is_no_proxy_for_loopback(server, monkeypatch):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        closed = f"http://127.0.0.1:{held.getsockname()[1]}"
        with Client(closed) as client, pytest.raises(ConnectionFailed, match="conformald serve"):
            client.list_models()
        monkeypatch.setenv("http_proxy", closed)
        monkeypatch.setenv("no_proxy", "")
        with Client(server.url) as client:
            assert client.list_models()
