"""`waygate doctor`."""

import json

import pytest

from support.gateway import waygate, write_site
from support.openwayback import OpenWayback
from support.outback import Outback
from support.pywb import free_port
from support.rows import make_rows


@pytest.fixture
def doctor(tmp_path):
    def run(url, *rules, **site):
        write_site(tmp_path, url, rules, **site)
        result = waygate("doctor", "--json", cwd=tmp_path)
        findings = json.loads(result.stdout)["findings"]
        assert result.returncode == any(each["grade"] == "error" for each in findings)
        assert all(each["hint"] for each in findings if each["grade"] != "ok")
        complaints = {
            (each["check"], each["grade"]): each["found"]
            for each in findings
            if each["grade"] != "ok"
        }
        return complaints, {each["check"] for each in findings}

    return run


def test_a_well_set_up_pywb_passes_every_check(doctor, pywb):
    assert doctor(pywb.url) == ({}, {"reachable", "kind", "row cap", "keys", "memento", "framing"})


@pytest.mark.parametrize(
    ("settings", "site", "complaint"),
    [
        ({"enable_memento": False}, {}, ("memento", "error")),
        ({"query_limit": 7}, {}, ("row cap", "warning")),
        ({}, {"kind": "outbackcdx"}, ("kind", "error")),
        ({}, {"kind": "openwayback"}, ("kind", "error")),
        ({}, {"web": {"path": "/other/"}}, ("index", "error")),
    ],
)
def test_each_fault_is_named(doctor, start_pywb, settings, site, complaint):
    assert list(doctor(start_pywb(**settings).url, **site)[0]) == [complaint]


def test_a_server_that_is_down(doctor, pywb):
    down = f"http://127.0.0.1:{free_port()}"
    assert down in doctor([pywb.url, down])[0]["reachable", "error"]


def test_a_merged_collection_needs_the_rules_of_its_parts(doctor, start_pywb):
    url, rule = start_pywb(collections={"all": "$all"}).url, "domain: site.test, access: exclude"
    complaints, _ = doctor(
        url, rule, collections={"web": {"rules": "rules", "embargo": {"newer": "1y"}}, "all": {}}
    )
    assert complaints == {
        (
            "overlap",
            "error",
        ): "it serves the captures of web too, but without its rules/main.yaml, embargo"
    }
    complaints, checks = doctor(
        url, rule, collections={"web": {"rules": "rules"}, "all": {"rules": "rules"}}
    )
    assert complaints == {} and "overlap" in checks


@pytest.mark.parametrize("server", [OpenWayback, Outback])
def test_the_other_kinds_are_known(doctor, stopping, server):
    upstream = stopping(server(make_rows()))
    complaints, checks = doctor(upstream.url, kind=upstream.kind)
    assert "keys" in checks and all(grade == "warning" for _, grade in complaints), complaints
    assert any(grade == "error" for _, grade in doctor(upstream.url, kind="pywb")[0])
