"""What a takedown case does to viewers, and what curators can do with one."""

import json
import uuid

import pytest
import yaml

from support.archive import ORIGINAL
from support.checks import (
    assert_absent,
    assert_like_twin,
    assert_refused,
    assert_same_listing,
    assert_serves,
)
from support.client import eventually

DOC, NEWS = "http://site.test/doc", "http://site.test/news"


def replay(server, url, time="2012", collection="web", **options):
    return server.get(f"/{collection}/{time}id_/{url}", **options)


def test_a_case_from_opening_to_withdrawal(gateway, store):
    server = gateway(f"url: '{DOC}', access: allow, ignore: [embargo, robots]", store=store)
    case = server.do("case", "open", "SLUG-17", "--reason", "legal", "--note", "PRIVATE-one")
    assert uuid.UUID(case).version == 4
    assert_serves(replay(server, DOC), DOC, 2012)

    for state in ("pending", "restricted"):
        server.do("case", "set", "SLUG-17", "--state", state, "--url", "https://WWW.site.test/doc/")
        for accept in ("text/html", "application/json", "*/*"):
            answer = replay(server, DOC, headers={"Accept": accept})
            assert_refused(answer, 451, "legal")
            assert answer.headers["Archive-Denial-Cases"] == f"{case};state={state}"
            assert case in answer.text and state in answer.text
            assert "SLUG" not in answer.everything and "PRIVATE" not in answer.everything
    for target in (
        f"cdx?url={DOC}",
        f"timemap/link/{DOC}",
        f"2012id_/urn:thumbnail:{DOC}",
        f"2012/{DOC}",
    ):
        assert_refused(server.get(f"/web/{target}"), 451, "legal")
    listing = server.get("/web/cdx?url=site.test/doc*&fl=url&output=text")
    assert (listing.text.split(), listing.headers["Archive-Filtered"]) == (
        [f"{DOC}/part", f"{DOC}uments"],
        "legal",
    )
    assert "withhold by SLUG-17 (restricted)" in server.do("explain", DOC)

    server.do("case", "set", case, "--state", "visible", "--url", DOC)
    assert_serves(replay(server, DOC), DOC, 2012)
    server.do("case", "set", "SLUG-17", "--state", "restricted", "--under", DOC)
    assert (
        "still masks"
        in server.run("case", "set", "SLUG-17", "--state", "visible", "--url", DOC).stderr
    )
    assert_refused(replay(server, DOC), 451, "legal")
    server.do("case", "note", "SLUG-17", "PRIVATE-two")
    server.do("case", "withdraw", "SLUG-17")
    assert_serves(replay(server, DOC), DOC, 2012)

    shown = json.loads(server.do("case", "show", "SLUG-17", "--json"))
    assert shown["targets"] == [] and shown["withdrawn"]
    assert [entry["action"][5:] for entry in shown["history"]] == [
        "open",
        *["set"] * 5,
        "note",
        "withdraw",
    ]
    assert all(
        word in server.do("case", "show", case)
        for word in ("PRIVATE-one", "PRIVATE-two", f"under {DOC}")
    )
    assert server.do("case", "list") == f"{case}  SLUG-17  withhold legal  withdrawn"


def test_a_refusal_lists_every_disclosed_case_and_no_other(gateway, store):
    server = gateway(web={"embargo": {"newer": "1y"}}, store=store)
    wide = server.take_down(
        "wide",
        "--domain",
        "site.test",
        "--url",
        NEWS,
        state="pending",
        opening=["--access", "block"],
    )
    narrow = server.take_down("narrow", "--url", NEWS, opening=["--message", "By order."])
    secret = server.take_down(
        "secret", "--url", NEWS, "--captured-to", "2010", opening=["--access", "exclude"]
    )
    answer = replay(server, NEWS, headers={"Accept": "application/json"})
    assert (answer.json["detail"], answer.json["cases"]) == (
        "By order.",
        sorted(
            [{"id": wide, "state": "pending"}, {"id": narrow, "state": "restricted"}],
            key=lambda case: case["id"],
        ),
    )
    assert secret not in answer.everything
    assert_refused(server.get(f"/web/cdx?url={NEWS}"), 451, "legal")
    assert DOC in server.get(f"/web/cdx?url={DOC}").text
    assert replay(server, DOC).headers["Archive-Denial-Cases"] == f"{wide};state=pending"
    server.do("case", "withdraw", "wide")
    assert_refused(replay(server, NEWS), 451, "legal")
    assert_serves(replay(server, DOC), DOC, 2012)


def test_a_confidential_case_equals_the_twin(gateway, start_pywb, store):
    server = gateway(store=store)
    server.take_down("secret", "--url", DOC, opening=["--access", "exclude"])
    server.do(
        "case",
        "set",
        "secret",
        "--state",
        "pending",
        "--url",
        NEWS,
        "--captured-from",
        "2012",
        "--captured-to",
        "2014",
    )
    twin = start_pywb("twin").without(
        lambda row: row.url.endswith(DOC) or (row.url == NEWS and row.year in (2012, 2014))
    )
    for url in (DOC, NEWS):
        for route in ("2012/", "2012mp_/", "20140601120000id_/", ""):
            assert_like_twin(
                server.get(f"/web/{route}{url}"), twin.get(f"/web/{route}{url}"), route
            )
        for route in ("cdx?url=", "cdx?matchType=prefix&limit=2&url=", "timemap/link/"):
            ours = server.get(f"/web/{route}{url}")
            assert_same_listing(ours, twin.get(f"/web/{route}{url}"), route)
            assert "Archive-" not in str(ours.headers)


def test_windows_and_digests(gateway, pywb, store):
    server = gateway(store=store)
    dated = server.take_down(
        "dated", "--url", NEWS, "--captured-from", "2012", "--captured-to", "2012"
    )
    assert (
        replay(server, NEWS, "20120601120000").headers["Archive-Denial-Cases"]
        == f"{dated};state=restricted"
    )
    assert_serves(replay(server, NEWS, "2012"), NEWS, 2014)
    (digest,) = {row.fields["digest"] for row in pywb.rows if row.url == ORIGINAL.url}
    copied = server.take_down("copied", "--digest", digest)
    for url in (ORIGINAL.url, "http://other.test/copy"):
        answer = replay(server, url)
        assert_refused(answer, 451, "legal")
        assert answer.headers["Archive-Denial-Cases"] == f"{copied};state=restricted"
    assert_serves(replay(server, DOC), DOC, 2012)


def test_a_case_may_name_collections_and_outlives_their_names(gateway, store):
    collections = {"web": {}, "copy": {"upstream_path": "/web/"}}
    groups = {"counsel": {"networks": ["127.0.0.2"], "permissions": ["all-urls"]}}
    server = gateway(
        collections=collections, groups=groups, reasons={"privacy": {"status": 410}}, store=store
    )
    server.do("case", "open", "one", "--reason", "privacy", "--collection", "copy")
    server.do("case", "set", "one", "--state", "restricted", "--url", DOC)
    assert_refused(replay(server, DOC, collection="copy"), 410, "privacy")
    assert_serves(replay(server, DOC), DOC, 2012)
    assert_serves(replay(server, DOC, collection="copy", source="127.0.0.2"), DOC, 2012)

    config = yaml.safe_load((server.folder / "waygate.yaml").read_text())
    config |= {"reasons": {}, "collections": {"renamed": collections["copy"]}}
    (server.folder / "waygate.yaml").write_text(yaml.safe_dump(config))
    server.do("reload", "--force")
    assert_refused(replay(server, DOC, collection="renamed"), 403, "privacy")
    assert_absent(replay(server, DOC, collection="copy"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["open", "one", "--reason", "legal"], "there is a case `one` already"),
        (["open", "a b", "--reason", "legal"], "cannot be a slug"),
        (["open", "two", "--reason", "legl"], "did you mean `legal`?"),
        (["open", "two", "--reason", "legal", "--collection", "wbe"], "did you mean `web`?"),
        (["set", "none", "--state", "pending", "--url", DOC], "there is no case `none`"),
        (
            ["set", "one", "--state", "pending", "--url", DOC, "--digest", "x"],
            "target 2: `x` is not a digest",
        ),
        (
            ["set", "one", "--state", "pending", "--url", DOC, "--captured-to", "01/02/2024"],
            "is ambiguous",
        ),
        (
            ["set", "one", "--state", "pending", "--from-file", "list.txt"],
            "list.txt:3: `Pages` is not a URL",
        ),
    ],
)
def test_bad_input_is_named_and_changes_nothing(gateway, arguments, cause):
    server = gateway(files={"list.txt": f"{DOC}\n\nPages\n"})
    server.do("case", "open", "one", "--reason", "legal")
    result = server.run("case", *arguments)
    assert result.returncode == 1 and cause in result.stderr, result.stderr
    assert [entry["action"] for entry in server.audit() if entry["case"]] == ["case.open"]
    assert_serves(replay(server, DOC), DOC, 2012)


def test_the_audit_trail_has_reloads_and_who_made_each_change(gateway, store):
    server = gateway(store=store)
    server.take_down("one", "--url", DOC)
    server.set_rules(f"url: '{NEWS}', access: block")
    server.rules.write_text("rules: [{acess: block}]\n")
    eventually(lambda: server.audit()[-1]["action"] == "reload.refused")
    entries = server.audit()
    assert [entry["seq"] for entry in entries] == list(range(1, len(entries) + 1))
    assert entries[0]["action"] == "start" and entries[1]["actor"].startswith("admin token")
    (added,) = [
        entry["detail"]
        for entry in entries
        if entry["action"] == "reload" and entry["detail"]["added"]["count"]
    ]
    assert (added["files"], added["added"]["first"]) == (
        ["rules/main.yaml"],
        ["rules/main.yaml:2 block exactly test,site)/news"],
    )
    assert "acess" in entries[-1]["detail"]["errors"][0]["message"]
    assert [
        json.loads(line) for line in server.do("audit", "--after", "1").splitlines()
    ] == entries[1:]
