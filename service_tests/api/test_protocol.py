"""Requests that arrive in awkward pieces."""

import json
import socket
import time

import pytest

from service_tests.api.helpers import PATIENT, connection, head, read_response

PREDICT = "/v1/models/diabetes/predict"
BODY = json.dumps({"x": PATIENT}).encode()
OFFER = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": "AAMAAABk"}
PLAIN = head("POST", PREDICT, len(BODY), OFFER) + BODY
CHUNKED = head("POST", PREDICT, 0, OFFER).replace(
    b"Content-Length: 0", b"Transfer-Encoding: chunked"
) + b"%x\r\n%b\r\n0\r\n\r\n" % (len(BODY), BODY)


@pytest.mark.parametrize(
    "pieces",
    [
        PLAIN.partition(b"Upgrade: h2c\r\n"),
        PLAIN.partition(b"grade: h"),
        PLAIN.partition(b"\r\n\r\n"),
        CHUNKED.partition(b"Upgrade: h2c\r\n"),
    ],
    ids=["header", "word", "body", "chunked"],
)
def test_an_offer_to_upgrade_is_declined_however_it_is_cut(server, pieces):
    expected = server.http.post(PREDICT, content=BODY).content
    with connection(server) as opened:
        opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for _ in ("first", "on the same connection"):
            for piece in pieces:
                opened.sendall(piece)
                time.sleep(0.02)
            assert read_response(opened).content == expected


def test_pipelined_offers_keep_their_bodies(server):
    expected = server.http.post(PREDICT, content=BODY).content
    with connection(server) as opened, opened.makefile("rb") as answers:
        opened.sendall(PLAIN + CHUNKED + head("GET", "/health/live", 0, {"Connection": "close"}))
        assert answers.read().count(expected) == 2
