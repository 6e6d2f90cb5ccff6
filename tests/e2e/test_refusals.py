"""Refusals on the wire and in the log."""

import html
import json

from support.checks import assert_absent, assert_refused, assert_serves
from support.client import eventually

DOC = "http://site.test/doc"
TARGET = f"/web/2012id_/{DOC}"
HTML, JSON = {"Accept": "text/html"}, {"Accept": "application/json"}
EXCEPTION = (
    "org.archive.util.io.RuntimeIOException: "
    "org.archive.wayback.exception.AdministrativeAccessControlException: Blocked Site Error"
)
ORDER = "under: site.test/doc, access: withhold, reason: legal, message: By order., note: File 17"


def test_the_three_forms_of_a_refusal(gateway):
    server = gateway(ORDER)
    plain, problem, page = (server.get(TARGET, headers) for headers in ({}, JSON, HTML))
    for answer in (plain, problem, page):
        assert_refused(answer, 451, "legal")
        assert answer.headers["Link"] == '<http://archive.test/>; rel="blocked-by"'
        assert answer.headers["X-Archive-Wayback-Runtime-Error"] == EXCEPTION
        assert "File 17" not in answer.everything
        assert "main.yaml" not in answer.everything
    assert (
        plain.text
        == f"Unavailable for legal reasons\nBy order.\nURL: {DOC}\nReason: legal\n{EXCEPTION}\n"
    )
    assert problem.headers["Content-Type"] == "application/problem+json"
    assert problem.json == {
        "type": "urn:waygate:reason:legal",
        "title": "Unavailable for legal reasons",
        "status": 451,
        "detail": "By order.",
        "reason": "legal",
        "url": DOC,
    }
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "<p>By order.</p>" in page.text
    head = server.get(TARGET, method="HEAD")
    assert head.comparable()[:2] == plain.comparable()[:2]


def test_built_in_and_configured_reasons(gateway):
    reasons = {
        "licence": {"status": 402, "title": "Not licensed"},
        "private": {"message": "Ask us."},
    }
    server = gateway(reasons=reasons, blocked_by="https://library.example/orders")
    for reason, status in [
        ("administrative", 403),
        ("robots", 403),
        ("embargo", 403),
        ("location", 403),
        ("robots-unavailable", 503),
        ("robots-timeout", 503),
        ("licence", 402),
        ("private", 403),
    ]:
        server.set_rules(f"url: {DOC}, access: block, reason: {reason}")
        answer = server.get(TARGET)
        assert_refused(answer, status, reason)
        assert "Link" not in answer.headers
    assert answer.text.startswith("Private\nAsk us.\n")
    server.set_rules(ORDER)
    assert (
        server.get(TARGET).headers["Link"] == '<https://library.example/orders>; rel="blocked-by"'
    )


def test_a_closed_collection_opens_only_where_a_rule_allows(gateway):
    rules = ["domain: site.test, access: allow", "under: site.test/news, access: exclude"]
    server = gateway(*rules, web={"default": "block"})
    assert_serves(server.get(TARGET), DOC, 2012)
    assert_absent(server.get("/web/2012id_/http://site.test/news"))
    assert_refused(server.get("/web/2012id_/http://other.test/"), 451, "legal")
    server = gateway(web={"default": {"access": "block", "reason": "location"}})
    assert_refused(server.get(TARGET), 403, "location")


def test_a_refusal_that_will_lift_says_when(gateway):
    server = gateway(f"url: {DOC}, access: block, reason: embargo, newer: 100y")
    assert server.get(TARGET, JSON).json["available_from"] == "2112-06-01T12:00:00Z"
    assert "2112-06-01, 12:00 UTC" in server.get(TARGET, HTML).text
    server.set_rules(f"url: {DOC}, access: block, accessed: {{to: 2199}}")
    assert server.get(TARGET, JSON).json["available_from"] == "2200-01-01T00:00:00Z"
    server.set_rules(f"url: {DOC}, access: block, newer: 100y", "domain: site.test, access: block")
    assert "available_from" not in server.get(TARGET, JSON).json
    server.set_rules(f"url: {DOC}, access: block, newer: 1y")
    assert_serves(server.get(TARGET), DOC, 2012)


def test_text_from_urls_and_rules_stays_text(gateway):
    message = '<script>alert(1)</script> {{ 6 * 7 }} "\r\nX-Forged: 1'
    server = gateway(f"under: site.test/doc, access: block, message: {json.dumps(message)}")
    url = f"{DOC}/\"'{{{{7*7}}}}&amp;%3Cb%3E%0d%0aX-Forged:1"
    page = server.get(f"/web/2012id_/{url}", HTML)
    assert "<script>" not in page.text
    assert "X-Forged" not in page.headers
    assert message in html.unescape(page.text)
    assert url.replace('"', "%22") in html.unescape(page.text)
    assert server.get(f"/web/2012id_/{url}", JSON).json["detail"] == message


def test_only_a_robots_refusal_mentions_robots_txt(gateway):
    server = gateway(
        "domain: site.test, access: block", "domain: other.test, access: block, reason: robots"
    )
    target = "/web/2012id_/http://site.test/robots.txt"
    for headers in ({}, JSON, HTML):
        assert "robots.txt" not in server.get(target, headers).text
    assert server.get(target, JSON).json["url"] == "http://site.test/robots.txt"
    robots = server.get("/web/2012id_/http://other.test/")
    assert "robots.txt" in robots.text
    assert "RobotAccessControlException" in robots.headers["X-Archive-Wayback-Runtime-Error"]


def test_operators_templates_are_escaped_and_reloaded(gateway):
    files = {"no.j2": "No: {{ reason }} {{ message }}", "absent.j2": "Absent: {{ url }}"}
    server = gateway(
        f"url: {DOC}, access: block, message: <b>",
        "domain: other.test, access: exclude",
        templates={"refusal": "no.j2", "not_found": "absent.j2"},
        files=files,
    )
    assert server.get(TARGET, HTML).text == "No: administrative &lt;b&gt;"
    for url in ("http://other.test/", "http://never.test/"):
        assert html.unescape(server.get(f"/web/2012id_/{url}", HTML).text) == f"Absent: {url}"
    (server.folder / "no.j2").write_text("Sorry")
    eventually(lambda: server.get(TARGET, HTML).text == "Sorry")
    (server.folder / "no.j2").write_text("\n{{ note }}")
    (error,) = eventually(lambda: server.logged("cannot load"))
    assert error["place"] == "no.j2:2"
    assert server.get(TARGET, HTML).text == "Sorry"


def test_each_refusal_is_logged_with_its_rule(gateway):
    server = gateway(ORDER, "domain: other.test, access: exclude")
    server.get(TARGET)
    server.get("/web/2012id_/http://other.test/")
    eventually(lambda: len(server.logged("refused")) == 2)
    facts = [
        [event.get(name) for name in ("url", "access", "reason", "rule", "client")]
        for event in server.logged("refused")
    ]
    assert facts == [
        [DOC, "withhold", "legal", "rules/main.yaml:2", "127.0.0.1"],
        ["http://other.test/", "exclude", None, "rules/main.yaml:3", "127.0.0.1"],
    ]


def test_the_access_log_goes_where_the_config_says(gateway):
    for setting in ("stdout", "access.log", False):
        server = gateway(ORDER, access_log=setting)
        server.get(TARGET)
        server.stop()
        if setting != "stdout":
            assert server.stdout.read_text() == ""
        if setting:
            line = json.loads(
                (server.stdout if setting == "stdout" else server.folder / setting).read_text()
            )
            assert (line["target"], line["status"], line["reason"]) == (TARGET, 451, "legal")
