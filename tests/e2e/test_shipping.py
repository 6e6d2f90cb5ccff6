"""What operators are handed: the package, schemas, front-server configs and the manual's examples."""

import json
import re
import shlex
import subprocess

import jsonschema
import pytest
import yaml

from support.checks import assert_refused, assert_serves
from support.client import Server, eventually
from support.gateway import BINARY, PROJECT, example_files, waygate, write_site
from support.pywb import free_port, is_open
from support.servers import program

DOC = "http://site.test/doc"
PAGES = [PROJECT / "README.md", *sorted(PROJECT.glob("docs/*.md"))]


def schema(name):
    return json.loads(waygate("generate", f"{name}-schema").stdout)


def as_editors_read(text):
    """Dates stay text."""
    return json.loads(json.dumps(yaml.safe_load(text), default=str))


def examples(language):
    return [
        (page.name, block)
        for page in PAGES
        for block in re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)
    ]


def test_every_yaml_example_in_the_manual_loads_and_fits_its_schema(tmp_path):
    files = example_files(tmp_path)
    groups = {name: {} for name in ("reading-room", "staff")}
    schemas = {name: schema(name) for name in ("config", "rules")}
    for page, block in examples("yaml"):
        example = as_editors_read(block)
        is_rules = list(example) == ["rules"]
        settings = {"groups": groups} | ({} if is_rules else example)
        write_site(
            tmp_path,
            "http://127.0.0.1:1",
            files=files | ({"rules/main.yaml": block} if is_rules else {}),
            **settings,
        )
        result = waygate("check", cwd=tmp_path)
        assert (result.returncode, result.stderr) == (0, ""), (page, block)
        whole = example if is_rules else as_editors_read((tmp_path / "waygate.yaml").read_text())
        jsonschema.validate(whole, schemas["rules" if is_rules else "config"])
    assert len(examples("yaml")) > 10


def test_every_command_in_the_manual_exists_with_its_options():
    blocks = examples("sh") + examples("console")
    lines = [
        line
        for _, block in blocks
        for line in re.findall(r"^(?:\$ )?waygate (.*?)(?: [#<>|].*)?$", block, re.M)
    ]
    for line in lines:
        result = waygate(*shlex.split(line), "--help")
        assert result.returncode == 0, (line, result.stderr)
    assert len(lines) > 10


def test_every_link_in_the_manual_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor else []
            assert not anchor or anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ], (page.name, anchor)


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
    built = subprocess.run(
        [PROJECT / "scripts/deb", BINARY, tmp_path], capture_output=True, text=True, check=True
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
        finally:
            nginx.kill()
