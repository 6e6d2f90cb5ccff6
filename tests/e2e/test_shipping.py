"""What operators are handed: the package, schemas, alerts and the front server's config."""

import json
import re
import shutil
import subprocess

import pytest

from support.checks import assert_refused, assert_serves
from support.client import Server, eventually
from support.gateway import BINARY, PROJECT, schema, waygate
from support.pywb import free_port, is_open
from support.servers import program

DOC = "http://site.test/doc"


@pytest.mark.parametrize(
    ("name", "place", "way"),
    [
        ("config", "{zzzzzzzz: 1}", []),
        ("config", "{limits: {zzzzzzzz: 1}}", ["limits"]),
        ("config", "{upstreams: {a: {zzzzzzzz: 1}}}", ["upstreams", None]),
        ("config", "{collections: {a: {zzzzzzzz: 1}}}", ["collections", None]),
        ("rules", "{rules: [{zzzzzzzz: 1}]}", ["rules", None]),
    ],
)
def test_the_schemas_name_just_the_fields_that_the_loader_knows(tmp_path, name, place, way):
    (tmp_path / "a.yaml").write_text(place)
    complaints = waygate("check", f"--{name}", tmp_path / "a.yaml").stderr
    known = re.search(r"`zzzzzzzz`\n  hint: expected one of: (.*)", complaints)[1].split(", ")
    part = schema(name)
    for step in way:
        part = (
            part["properties"][step] if step else part.get("items") or part["additionalProperties"]
        )
    assert set(part["properties"]) == set(known)


def test_the_debian_package(tmp_path):
    renamed = shutil.copy(BINARY, tmp_path / "downloaded")
    built = subprocess.run(
        [PROJECT / "scripts/deb", renamed, tmp_path], capture_output=True, text=True, check=True
    )
    root = tmp_path / "root"
    subprocess.run(["dpkg-deb", "-x", built.stdout.strip(), root], check=True)
    checked = subprocess.run(
        [root / "usr/bin/waygate", "check", "--config", root / "etc/waygate/waygate.yaml"],
        cwd="/",
        capture_output=True,
        text=True,
    )
    assert checked.stdout.endswith("ok, 0 warnings\n")
    manual = subprocess.run(
        ["zcat", root / "usr/share/man/man1/waygate.1.gz"], capture_output=True, text=True
    ).stdout
    assert ".SS waygate case set" in manual and "take\\-over" in manual
    completions = root / "usr/share/bash-completion/completions/waygate"
    script = f". {completions}; COMP_WORDS=(waygate doc); COMP_CWORD=1; _waygate waygate doc waygate; echo $COMPREPLY"
    assert (
        subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout == "doctor\n"
    )
    assert "ProtectSystem=strict" in (root / "lib/systemd/system/waygate.service").read_text()


def test_behind_nginx_with_the_shipped_config(gateway, tmp_path):
    server = gateway(
        f"url: '{DOC}', access: block, reason: location, except: [127.0.0.2, 'user:staff']",
        trusted_proxies=["127.0.0.1"],
        user_header="X-Pywb-ACL-User",
    )
    front = Server()
    front.port = free_port()
    own = (
        (PROJECT / "packaging/nginx.conf")
        .read_text()
        .replace(":8000;", f":{server.port};")
        .replace(":8088;", f":{front.port};")
    )
    folders = "".join(
        f"{kind}_temp_path t;" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    (tmp_path / "nginx.conf").write_text(
        f"daemon off; master_process off; pid pid; events {{}} http {{ access_log log; {folders}\n{own} }}"
    )
    with subprocess.Popen(
        [program("nginx"), "-p", tmp_path, "-e", "stderr", "-c", "nginx.conf"]
    ) as nginx:
        try:
            eventually(lambda: is_open(front.port))
            forged = {"X-Forwarded-For": "127.0.0.2", "X-Pywb-ACL-User": "staff"}
            assert_refused(
                front.get(f"/web/2012id_/{DOC}", forged, source="127.0.0.3"), 403, "location"
            )
            assert_serves(front.get(f"/web/2012id_/{DOC}", source="127.0.0.2"), DOC, 2012)
            long = f"/web/2012id_/{DOC}?{'x' * 30_000}"
            server.set_rules(f"under: '{DOC}', access: withhold, reason: legal")
            assert_refused(front.get(long, method="POST", body=b"x" * (2 << 20)), 451, "legal")
        finally:
            nginx.kill()


def test_prometheus_reads_the_metrics_and_raises_the_shipped_alerts(gateway, tmp_path):
    server, front = gateway(), Server()
    front.port = free_port()
    job = {
        "job_name": "waygate",
        "static_configs": [{"targets": [f"127.0.0.1:{server.admin_port}"]}],
    }
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(PROJECT / "packaging/alerts.yaml")],
        "scrape_configs": [job],
    }
    (tmp_path / "prometheus.yml").write_text(json.dumps(config))

    def ask(route):
        answer = front.get(f"/api/v1/{route}")
        return answer.status == 200 and answer.json["data"]

    def raised():
        return [alert["labels"]["alertname"] for alert in ask("alerts")["alerts"]]

    options = "--config.file=prometheus.yml --storage.tsdb.path=data --web.listen-address"
    command = [program("prometheus"), *options.split(), f"127.0.0.1:{front.port}"]
    with subprocess.Popen(command, cwd=tmp_path) as prometheus:
        try:
            assert_serves(server.get(f"/web/2012id_/{DOC}"), DOC, 2012)
            eventually(lambda: is_open(front.port) and ask("rules"), 60)
            (count,) = eventually(lambda: ask("query?query=waygate_decisions_total")["result"], 60)
            assert (count["metric"]["decision"], count["value"][1], raised()) == ("allow", "1", [])
            server.rules.write_text("rules: [")
            assert eventually(raised) == ["WaygateRulesNotInForce"]
            assert {rule["health"] for rule in ask("rules")["groups"][0]["rules"]} == {"ok"}
        finally:
            prometheus.kill()
