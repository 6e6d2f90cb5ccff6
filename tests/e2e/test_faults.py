"""Upstreams and clients that misbehave. Nothing hidden is served, and no part passes for a whole."""

import http.client
import itertools
import json
import re
import socket
import struct
import threading
import time

import pytest

from support.archive import Capture, history
from support.checks import assert_refused, assert_serves
from support.client import eventually
from support.pywb import Pywb, build_collection, free_port
from support.standin import names

URL = "http://site.test/doc"
TARGET, LISTING = f"/web/2012id_/{URL}", "/web/cdx?url=site.test/*"
HIDDEN = "url: site.test/secret, access: exclude"
ROWS = b"".join(
    f'test,site)/{path} 20120601120000 {{"url": "http://site.test/{path}"}}\n'.encode()
    for path in ("doc", "secret")
)
BROKEN = (http.client.IncompleteRead, ConnectionError)


def hang(exchange):
    exchange.rfile.read(1)
    exchange.close_connection = True


def reset(exchange):
    exchange.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    exchange.rfile.close()
    exchange.connection.close()
    exchange.close_connection = True


def raw(*chunks):
    def script(exchange):
        exchange.wfile.write(b"".join(chunks))
        exchange.close_connection = True

    return script


@pytest.fixture
def behind(gateway_for, stand_in):
    """A gateway whose upstream answers its probes well, and all else by the script."""

    def start(script, **settings):
        upstream = stand_in(lambda it: it.answer(status=400) if "-probe" in it.path else script(it))
        upstreams = {
            "main": {"kind": "pywb", "url": upstream.url, "timeout": settings.pop("timeout", "1s")}
        }
        server = gateway_for(upstream, HIDDEN, upstreams=upstreams, **settings)
        server.upstream = upstream
        return server

    return start


@pytest.mark.parametrize(
    ("script", "status", "error"),
    [
        (hang, 504, "http_response_timeout"),
        (reset, 502, "http_response_incomplete"),
        (
            raw(b"HTTP/1.1 200 OK\r\nLink: <http://site.test/secret>"),
            502,
            "http_response_incomplete",
        ),
        (raw(b"TOKEN-secret\r\n\r\n"), 502, "http_response_incomplete"),
        (
            raw(b"HTTP/1.1 200 OK\r\nContent-Length: 6\r\nContent-Length: 12\r\n\r\nTOKEN-secret"),
            502,
            "http_response_incomplete",
        ),
        (raw(b"HTTP/1.1 200 OK\r\nX: ", b"x" * 300_000), 502, "http_response_incomplete"),
    ],
    ids=["hangs", "resets", "cut head", "no head", "two lengths", "endless head"],
)
def test_an_upstream_that_fails_before_its_head(behind, script, status, error):
    server = behind(script)
    for target in (TARGET, LISTING):
        answer = server.get(target)
        assert_refused(answer, status, None)
        assert answer.headers["Proxy-Status"] == f'"archive.test"; error={error}'


def test_an_upstream_that_refuses_connections(gateway_for):
    answer = gateway_for(f"http://127.0.0.1:{free_port()}").get(TARGET)
    assert (answer.status, answer.headers["Proxy-Status"]) == (
        502,
        '"archive.test"; error=connection_refused',
    )


@pytest.mark.parametrize(
    "ending", [hang, reset, raw(), raw(b"zz\r\n")], ids=["hangs", "resets", "closes", "bad chunk"]
)
def test_an_upstream_that_fails_in_its_body(behind, ending):
    has_begun = threading.Semaphore(0)

    def script(exchange):
        exchange.stream([ROWS if "/cdx" in exchange.path else b"part"], names(URL), finish=False)
        has_begun.acquire(timeout=20)
        ending(exchange)

    server = behind(script, timeout="2s")
    for target in (TARGET, LISTING):
        response = server.open(target).getresponse()
        has_begun.release()
        assert response.status == 200
        with pytest.raises(BROKEN) as broken:
            response.read()
        assert b"secret" not in getattr(broken.value, "partial", b"")


@pytest.mark.parametrize(
    "script",
    [
        lambda it: it.stream(itertools.repeat(b"secret" * 9999)),
        lambda it: it.answer(b"\x1f\x8b\x08 secret\n", headers=[("Content-Encoding", "gzip")]),
    ],
    ids=["endless line", "corrupt gzip"],
)
def test_an_index_that_cannot_be_read(behind, script):
    answer = behind(script, timeout="20s").get(LISTING)
    assert answer.status == 502 and "secret" not in answer.everything


def test_a_corrupt_robots_txt_or_page_opens_nothing(behind):
    def script(exchange):
        if "/cdx" in exchange.path:
            url = "http://site.test/robots.txt" if "robots" in exchange.path else URL
            return exchange.answer(
                f"test,site)/ 20120601120000 {json.dumps({'url': url})}\n".encode()
            )
        return exchange.answer(
            b"\x1f\x8b\x08TOKEN-cut", headers=[*names(URL), ("Content-Encoding", "gzip")]
        )

    assert_refused(
        behind(script, web={"robots": {"source": "archive"}}).get(TARGET), 503, "robots-unavailable"
    )
    closed = behind(script, web={"default": "block"})
    assert "broken answer" in closed.run("publish", URL).stderr
    assert_refused(closed.get(TARGET), 451, "legal")


@pytest.mark.parametrize(
    "manner", ["silent", "half a head", "half a body", "never reads", "vanishes"]
)
def test_a_client_that_stalls_or_vanishes_holds_nothing(behind, manner):
    endless = itertools.repeat(b"x" * 65_536)
    server = behind(
        lambda it: it.rfile.read(9) if it.command == "POST" else it.stream(endless, names(URL)),
        limits={"client_timeout": "3s"},
    )
    whole = f"GET {TARGET} HTTP/1.1\r\nHost: a\r\n\r\n"
    sent = {
        "silent": "",
        "half a head": whole[:-4],
        "half a body": f"POST{whole[3:-2]}Content-Length: 9\r\n\r\nab",
    }
    with socket.create_connection(("127.0.0.1", server.port)) as client:
        client.sendall(sent.get(manner, whole).encode())
        eventually(lambda: server.metrics()["connections",] == 1)
        if manner == "vanishes":
            client.close()
        eventually(lambda: server.metrics()["connections",] == 0)
    assert server.open(TARGET).getresponse().read(1) == b"x"


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_an_answer_may_have_a_thousand_headers(behind, method):
    def answer(exchange):
        extra = [("X-Old", "a")] * int(exchange.headers["User-Agent"])
        exchange.answer(b"bytes", headers=[*extra, *names(URL)])

    server = behind(answer)
    for count, status in [(990, b"200"), (1, b"200"), (1001, b"502")]:
        with socket.create_connection(("127.0.0.1", server.port), 20) as client:
            client.sendall(f"{method} {TARGET} HTTP/1.0\r\nUser-Agent: {count}\r\n\r\n".encode())
            answered = client.makefile("rb").read()
        assert (answered[9:12], answered.endswith(b"bytes")) == (status, status == b"200")


def test_a_connection_outlasts_a_pause_at_any_point(behind):
    """An idle one gives up its buffers after two seconds, which no client may notice."""
    server = behind(
        lambda it: it.answer(
            b"<%s>" % it.rfile.read(int(it.headers["Content-Length"] or 0)), headers=names(URL)
        ),
        timeout="20s",
    )
    get = f"GET {TARGET} HTTP/1.1\r\nHost: a\r\n\r\n"
    post = f"POST{get[3:-2]}Content-Length: 2\r\nExpect: 100-continue\r\n\r\n"
    last = get[:-2] + "Connection: close\r\n\r\n"
    cases = [
        ("", last, [b""]),
        (get, get + last, [b"", b"", b""]),
        (last[:9], last[9:], [b""]),
        (post, "ab" + last, [b"ab", b""]),
    ]
    clients = [socket.create_connection(("127.0.0.1", server.port), 20) for _ in cases]
    for client, (before, *_) in zip(clients, cases, strict=True):
        client.sendall(before.encode())
    time.sleep(3)
    for client, (_, after, bodies) in zip(clients, cases, strict=True):
        with client:
            client.sendall(after.encode())
            assert re.findall(rb"\r\n\r\n<(\w*)>", client.makefile("rb").read()) == bodies


@pytest.mark.parametrize(
    "framing",
    [
        "Content-Length: 5\r\nTransfer-Encoding: chunked",
        "Content-Length: 5\r\nContent-Length: 99",
        "Transfer-Encoding: chunked, identity",
        "Transfer-Encoding : chunked",
        "Content-Length: +5",
        "X: a\r\n Transfer-Encoding: chunked",
    ],
)
def test_ambiguous_framing_carries_no_second_request(gateway, pywb, framing):
    server, marker = gateway("url: site.test/page, access: block"), f"smuggled{abs(hash(framing))}"
    inner = f"GET /web/2012id_/http://site.test/page?{marker} HTTP/1.1\r\nHost: a\r\n\r\n"
    with socket.create_connection(("127.0.0.1", server.port), 20) as client:
        client.sendall(
            f"POST {TARGET} HTTP/1.1\r\nHost: a\r\n{framing}\r\n\r\n0\r\n\r\n{inner}".encode()
        )
        answered = client.makefile("rb").read()
    assert answered.count(b"HTTP/1.1 ") == 1
    assert marker not in pywb.log.read_text()


def test_urls_with_bytes_that_no_target_may_have(gateway_for, stopping, tmp_path):
    odd = 'http://odd.test/a"<b>`é'
    captures = [
        *history(odd, 2012, 2016),
        Capture(
            "http://odd.test/to",
            "20120601120000",
            "302 Found",
            headers=[("Location", odd[:-1] + "%C3%A9")],
        ),
    ]
    upstream = stopping(
        Pywb(tmp_path / "pywb", build_collection(tmp_path, captures, samples=()))
    ).ready()
    server = gateway_for(upstream, "domain: odd.test, access: exclude, captured: 2016")
    escaped = "http://odd.test/a%22%3Cb%3E%60%C3%A9"
    assert_serves(server.get(f"/web/2016id_/{escaped}"), odd, 2012)
    assert server.get("/web/cdx?url=odd.test/a*").text.count("\n") == 1
    location = server.get("/web/2012mp_/http://odd.test/to").headers["Location"]
    assert_serves(server.get(location.removeprefix("http://archive.test")), odd, 2012)

    def status(target):
        with socket.create_connection(("127.0.0.1", server.port), 20) as client:
            client.sendall(b"GET /web/2012id_/%s HTTP/1.0\r\n\r\n" % target)
            return int(client.recv(12)[9:])

    assert status('http://odd.test/a"%3Cb%3E%60é'.encode()) == 200
    assert [status(b"http://odd.test/a" + byte) for byte in (b"<", b">", b"`", b"\xe9")] == [
        400
    ] * 4
