"""TLS, several servers, limits, logs, metrics, and stopping or replacing a running gateway."""

import contextlib
import http.client
import json
import re
import signal
import socket
import ssl
import threading

import httpx
import yaml

from support.checks import assert_refused
from support.client import eventually
from support.gateway import PROJECT, Gateway
from support.pywb import free_port
from support.standin import StandIn, names
from support.tls import Authority

URL = "http://site.test/doc"
TARGET = f"/web/2012id_/{URL}"
BLOCKED = "url: site.test/page, access: block"


def capture(exchange):
    exchange.rfile.read(int(exchange.headers.get("Content-Length", 0)))
    exchange.answer(b"TOKEN-capture", headers=names(URL))


def test_tls_with_both_versions_of_http_and_a_renewed_certificate(gateway, tmp_path):
    authority = Authority(tmp_path)
    server = gateway(BLOCKED, **authority.site("first"))
    base = f"https://127.0.0.1:{server.port}"

    def trust():
        return ssl.create_default_context(cafile=authority.file)

    def served_name():
        with (
            socket.create_connection(("127.0.0.1", server.port)) as plain,
            trust().wrap_socket(plain, server_hostname="127.0.0.1") as secure,
        ):
            return secure.getpeercert()["subject"][0][0][1]

    for version in ("HTTP/1.1", "HTTP/2"):
        with httpx.Client(verify=trust(), http2=version == "HTTP/2", trust_env=False) as client:
            page = client.get(f"{base}/web/2012mp_/{URL}")
            assert (page.http_version, page.status_code) == (version, 200)
            assert "TOKEN-" in page.text and f"<{base}/web/" in page.headers["Link"]
            for method in ("GET", "HEAD"):
                refused = client.request(method, f"{base}/web/2012id_/http://site.test/page")
                assert refused.headers["Archive-Denial-Reason"] == "administrative"
                assert "TOKEN-" not in refused.text and bool(refused.text) == (method == "GET")
            assert URL in client.get(f"{base}/web/cdx?url={URL}").text

    cert, key = authority.issue("second")
    (server.folder / "cert.pem").write_bytes(cert)
    eventually(lambda: server.state == "failed")
    assert served_name() == "first"
    (server.folder / "key.pem").write_bytes(key)
    eventually(lambda: served_name() == "second")


def test_an_https_upstream_must_be_trusted(gateway_for, stopping, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    url = f"https://127.0.0.1:{stopping(StandIn(capture, authority.server_context())).port}"
    doubted = gateway_for(url).get(TARGET)
    assert_refused(doubted, 502, None)
    assert doubted.headers["Proxy-Status"] == '"archive.test"; error=tls_protocol_error'
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    assert gateway_for(url).get(TARGET).text == "TOKEN-capture"


def test_several_servers_share_the_work_and_cover_for_each_other(gateway_for, stand_in, stopping):
    is_sick = threading.Event()
    first, port = (
        stand_in(lambda it: it.answer(status=503) if is_sick.is_set() else capture(it)),
        free_port(),
    )
    second_url = f"http://127.0.0.1:{port}"
    server = gateway_for([first.url, second_url], threads=1)

    def replays(upstream):
        return sum(seen.target == TARGET for seen in upstream.seen)

    def all_work():
        return {
            server.get(TARGET, method=method, body="a=1" if method == "POST" else None).status
            for method in ("GET", "POST") * 3
        } == {200}

    assert all_work() and replays(first) == 6
    assert server.metrics()["upstream_up", second_url] == 0
    second = stopping(StandIn(capture, port=port))
    eventually(lambda: server.metrics()["upstream_up", second_url])
    assert all_work() and (replays(first), replays(second)) == (9, 3)
    is_sick.set()
    eventually(lambda: not server.metrics()["upstream_up", first.url])
    assert all_work() and (replays(first), replays(second)) == (9, 9)


def test_only_a_request_that_is_safe_to_repeat_is_repeated(gateway_for, stand_in):
    def drops(exchange):
        exchange.close_connection = True
        if exchange.path == "/":
            exchange.answer()

    dropping, working = stand_in(drops), stand_in(capture)
    server = gateway_for([dropping.url, working.url], threads=1)
    assert [server.get(TARGET).status for _ in range(4)] == [200] * 4
    assert sorted(server.get(TARGET, method="POST", body="a=1").status for _ in range(2)) == [
        200,
        502,
    ]
    assert sum(seen.method == "POST" for seen in dropping.seen + working.seen) == 2


def test_limits_refuse_quickly_and_pass_the_nearest_case(gateway_for, stand_in):
    def reads_all(exchange):
        while "chunked" in exchange.headers.get(
            "Transfer-Encoding", ""
        ) and exchange.rfile.readline() not in (b"0\r\n", b""):
            pass
        capture(exchange)

    server = gateway_for(stand_in(reads_all), limits={"body": "1KiB"})
    for size, status in ((1024, 200), (1025, 413), (20 << 20, 413)):
        assert server.get(TARGET, method="POST", body=b"x" * size).status == status
        assert server.get(TARGET, method="POST", body=iter([b"x" * size])).status == status
    assert [server.get(f"{TARGET}?{'x' * size}").status for size in (32_000, 66_000)] == [200, 414]
    assert [server.get(TARGET, {"X-Long": "x" * size}).status for size in (90_000, 250_000)] == [
        200,
        431,
    ]
    assert server.get(TARGET, {"X-Long": "x" * (20 << 20)}).status == 431
    assert [
        server.get(TARGET, {f"X-{n}": "" for n in range(count)}).status for count in (90, 101)
    ] == [200, 431]

    server = gateway_for(stand_in(capture), limits={"rate": 1}, trusted_proxies=["127.0.0.1"])
    answers = [
        server.get(TARGET, {"X-Forwarded-For": f"2001:db8::{number}"}) for number in range(25)
    ]
    assert [answer.status for answer in answers[:10]] == [200] * 10
    (refused, *_) = [answer for answer in answers if answer.status != 200]
    assert_refused(refused, 429, None)
    assert refused.headers["Retry-After"] == "10"
    assert server.get(TARGET, {"X-Forwarded-For": "2001:db8:1::1"}).status == 200


def test_wrong_passwords_count_against_their_sender_and_not_its_proxy(gateway_for, stand_in):
    server = gateway_for(
        stand_in(capture),
        limits={"rate": 1},
        trusted_proxies=["127.0.0.1"],
        htpasswd="htpasswd",
        files={"htpasswd": ""},
    )

    def guess(address):
        return server.get(TARGET, {"X-Forwarded-For": address, "Authorization": "Basic YTpi"})

    assert {guess("192.0.2.1").status for _ in range(25)} == {401, 429}
    assert guess("192.0.2.2").status == 401
    eventually(lambda: '"client":"192.0.2.2"' in server.stdout.read_text())


def test_the_combined_log_with_truncated_addresses_and_rotation(gateway):
    log = {"path": "access.log", "format": "combined", "truncate_addresses": True}
    server = gateway(BLOCKED, access_log=log, trusted_proxies=["127.0.0.1"])
    file = server.folder / "access.log"
    server.get(
        "/web/2012id_/http://site.test/page",
        {
            "X-Forwarded-For": "192.0.2.77",
            "User-Agent": 'a" "b\\',
            "Referer": "/_link/wgl_" + "a" * 64,
        },
    )
    line = eventually(file.read_text)
    when = r"\[\d\d/\w{3}/\d{4}(:\d\d){3} \+0000\]"
    assert re.fullmatch(
        rf'192.0.2.0 - - {when} "GET /web/\S+/page HTTP/1.1" 403 \d+ "/_link/wgl_hidden" "a\\" \\"b\\\\"\n',
        line,
    ), line
    assert eventually(lambda: server.logged("refused"))[0]["client"] == "192.0.2.0"
    file.rename(file.with_suffix(".old"))
    server.process.send_signal(signal.SIGHUP)
    eventually(file.exists)
    server.get(TARGET, {"X-Forwarded-For": "2001:db8:1:2::3"})
    assert eventually(file.read_text).startswith("2001:db8:1:: ")


def test_metrics_count_decisions_and_have_all_that_the_alerts_name(gateway):
    server = gateway(BLOCKED, "url: site.test/news, access: exclude")
    for path in ("doc", "doc", "page", "news", "none"):
        server.get(f"/web/2012id_/http://site.test/{path}")
    server.rules.write_text("rules: [")
    eventually(lambda: server.state == "failed")
    metrics = server.metrics()
    counted = {
        key[2:]: value for key, value in metrics.items() if key[:2] == ("decisions_total", "web")
    }
    assert counted == {
        ("allow", ""): 2,
        ("block", "administrative"): 1,
        ("exclude", "excluded"): 1,
        ("absent", ""): 1,
    }
    assert [
        metrics[key]
        for key in (("answer_seconds_count", "web"), ("rules", "web"), ("reload_failed",))
    ] == [5, 2, 1]
    (group,) = yaml.safe_load((PROJECT / "packaging/alerts.yaml").read_text())["groups"]
    assert set(re.findall(r"waygate_(\w+)", json.dumps(group))) <= {key[0] for key in metrics}


def test_a_successor_takes_over_with_no_failed_request(gateway_for, stand_in, stopping):
    may_finish, done, results = threading.Event(), threading.Event(), []

    def slow():
        yield b"first "
        may_finish.wait(60)
        yield b"last"

    old = gateway_for(
        stand_in(lambda it: it.stream(slow(), names(URL)) if "slow" in it.path else capture(it))
    )
    download = old.open(f"{TARGET}?slow").getresponse()

    def keep_asking(is_reusing):
        connection = http.client.HTTPConnection("127.0.0.1", old.port)
        while not done.is_set():
            try:
                connection.request(
                    "GET", TARGET, headers={} if is_reusing else {"Connection": "close"}
                )
                results.append(connection.getresponse().read())
            except (OSError, http.client.HTTPException) as error:
                results.append(error)

    clients = [
        threading.Thread(target=keep_asking, args=(is_reusing,)) for is_reusing in (True, False)
    ]
    for client in clients:
        client.start()
    try:
        moved = ["--listen", f"127.0.0.1:{free_port()}", "--take-over"]
        new = stopping(Gateway(old.folder, moved)).ready()
        eventually(lambda: old.logged("stopping"))
        may_finish.set()
        assert download.read() == b"first last"
        assert old.process.wait(20) == 0
        count = len(results)
        eventually(lambda: len(results) > count + 20)
    finally:
        done.set()
        for client in clients:
            client.join()
    assert (new.port, new.admin_port, set(results)) == (
        old.port,
        old.admin_port,
        {b"TOKEN-capture"},
    )
    assert "in force" in new.do("reload")
    assert len(new.logged("a takeover keeps the address")) == 1

    new.rules.write_text("rules: [")
    assert new.run("serve", "--take-over").returncode == 1
    assert new.get(TARGET).status == 200


def test_systemd_holds_the_port_and_hears_of_the_start(gateway_for, stand_in, stopping):
    first = gateway_for(stand_in(capture))
    first.stop()
    with (
        socket.create_server(("127.0.0.1", 0)) as held,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.settimeout(20)
        with contextlib.chdir(first.folder):
            systemd.bind("notify")
        waiting = http.client.HTTPConnection(*held.getsockname())
        waiting.request("GET", TARGET)
        script = (
            f'NOTIFY_SOCKET=notify LISTEN_PID=$$ LISTEN_FDS=1 exec "$0" "$@" 3<&{held.fileno()}'
        )
        stopping(Gateway(first.folder, launcher=["bash", "-c", script], pass_fds=[held.fileno()]))
        assert systemd.recv(99) == b"READY=1\n"
        assert waiting.getresponse().read() == b"TOKEN-capture"
