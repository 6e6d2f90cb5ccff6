"""Restricted and embargoed collections, their roles, secret links and notices."""

import datetime
import json
import shutil

import pytest

from support.archive import history
from support.checks import (
    assert_absent,
    assert_like_twin,
    assert_refused,
    assert_same_listing,
    assert_serves,
)
from support.client import eventually
from support.gateway import bearer, stored_tokens
from support.pywb import Pywb, build_collection
from support.servers import Mailbox
from support.standin import names

STUDY, DATA, NEWS = "http://lab.test/study", "http://lab.org/data", "http://site.test/news"
SECRET = [
    *history(STUDY, 2012),
    *history(DATA, 2012),
    *history(NEWS, 2013),
    *history(f"{STUDY}/notes", 2012),
]
EMBARGOED = {"visibility": "embargoed", "until": "2099-06-01"}


def from_now(**span):
    return (datetime.datetime.now(datetime.UTC) + datetime.timedelta(**span)).strftime(
        "%Y%m%d%H%M%S"
    )


@pytest.fixture(scope="module")
def servers(tmp_path_factory, collection):
    """A pywb with `web`, `lab` and the merged `all`, and its twin, which never had `lab`."""
    roots = [tmp_path_factory.mktemp("pywb") for _ in range(2)]
    lab = roots[0] / "collections/lab"
    shutil.copytree(build_collection(tmp_path_factory.mktemp("lab"), SECRET, samples=()), lab)
    (lab / "metadata.yaml").write_text("title: Unpublished study\n")
    (lab / "static").mkdir()
    (lab / "static/logo.txt").write_text("TOKEN-")
    running = [Pywb(root, collection, {"collections": {"all": "$all"}}) for root in roots]
    yield [server.ready() for server in running]
    for server in running:
        server.stop()


@pytest.fixture
def site(gateway_for, servers):
    def start(lab, web=None, **settings):
        collections = {"web": web or {}, "all": {}, "lab": lab}
        tokens = stored_tokens("owner", "reviewer", "stranger")
        return gateway_for(servers[0], collections=collections, tokens=tokens, **settings)

    return start


def replay(server, url=STUDY, headers=None, collection="lab"):
    return server.get(f"/{collection}/2012id_/{url}", headers)


def test_an_embargoed_collection_does_not_exist_for_others(site, servers):
    server, twin = site({**EMBARGOED, "reviewers": ["user:reviewer"]}), servers[1]
    for headers in ({}, bearer("stranger")):
        for target in (
            "/{}",
            "/{}/",
            f"/{{}}/2012/{STUDY}",
            f"/{{}}/cdx?url={STUDY}",
            f"/fr/{{}}/*/{STUDY}",
            "/static/_/{}/logo.txt",
            "/static//%5F/{}/logo.txt",
        ):
            hidden, missing = (server.get(target.format(name), headers) for name in ("lab", "nil"))
            assert_absent(hidden)
            assert hidden.comparable() == missing.comparable(), target
        for target in ("/", "/collinfo.json"):
            assert server.get(target, headers).text == twin.get(target).text
        assert server.get("/", headers, "HEAD").headers["Content-Length"] == str(
            len(twin.get("/").body)
        )
    for url in (STUDY, NEWS):
        for route in ("20130601120000id_/", "2013mp_/", "2013/", ""):
            assert_like_twin(
                server.get(f"/all/{route}{url}"), twin.get(f"/all/{route}{url}"), route
            )
        for route in ("cdx?url=", "cdx?closest=2013&limit=1&url=", "timemap/link/"):
            assert_same_listing(
                server.get(f"/all/{route}{url}"), twin.get(f"/all/{route}{url}"), route
            )
    assert not server.decide(
        [{"url": STUDY, "timestamp": "20120601120000"}], collection="all"
    ).json["decisions"][0]["allowed"]

    for collection in ("lab", "all"):
        assert_serves(replay(server, STUDY, bearer("reviewer"), collection), STUDY, 2012)
    assert "Unpublished study" in server.get("/", bearer("reviewer")).text
    assert server.get("/static/_/lab/logo.txt", bearer("reviewer")).status == 200


def test_a_home_page_of_the_operators_own_is_replaced_if_it_names_the_collection(
    gateway_for, stand_in
):
    upstream = stand_in(lambda it: it.answer(b'<div><a href="/lab/">Unpublished study</a></div>'))
    home = gateway_for(upstream, collections={"web": {}, "lab": EMBARGOED}).get("/").text
    assert "web" in home and "Unpublished" not in home and "lab" not in home.partition("<body>")[2]


def test_a_restricted_collection_is_listed_to_all(site):
    server = site({"visibility": "restricted", "members": ["user:reviewer"]})
    for collection in ("lab", "all"):
        assert STUDY in server.get(f"/{collection}/cdx?url={STUDY}").text
        assert_refused(replay(server, STUDY, bearer("stranger"), collection), 403, "private")
        assert_serves(replay(server, STUDY, bearer("reviewer"), collection), STUDY, 2012)
    assert "/lab" in server.get("/").text


def test_a_case_in_one_collection_holds_in_the_merged_one(site):
    server = site({})
    server.take_down("one", "--url", NEWS, opening=["--collection", "lab"])
    assert_refused(server.get(f"/all/20130601120000id_/{NEWS}"), 451, "legal")
    assert_serves(server.get(f"/all/20120601120000id_/{NEWS}"), NEWS, 2012)


def test_roles_reach_their_own_collection_and_no_further(site):
    server = site(
        {**EMBARGOED, "owners": ["user:owner"], "reviewers": ["user:reviewer"]}, web=EMBARGOED
    )
    assert_serves(replay(server, STUDY, bearer("owner")), STUDY, 2012)
    assert_absent(replay(server, NEWS, bearer("owner"), "web"))
    foreign = server.api("links", {"collection": "web", "expires": "1d"}).json
    for route, body in (
        ("links", {"expires": "1d"}),
        ("publish", {"url": STUDY}),
        ("unpublish", {"url": STUDY}),
        ("release", {}),
    ):
        assert server.api(route, {**body, "collection": "lab"}, "reviewer-secret").status == 403
        other, missing = (
            server.api(route, {**body, "collection": name}, "owner-secret")
            for name in ("web", "nil")
        )
        assert (other.status, other.text) == (403, missing.text)
        assert server.api(route, {**body, "collection": "lab"}, "owner-secret").status == 200
    assert [
        link["collection"] for link in server.api("links", token="owner-secret").json["links"]
    ] == ["lab"]
    assert server.api("links/revoke", {"link": foreign["id"]}, "owner-secret").status == 404
    for route, body in (
        ("cases", None),
        ("cases", {"slug": "a", "reason": "legal"}),
        ("audit", None),
        ("status", None),
        ("decide", {"captures": []}),
    ):
        assert server.api(route, body, "owner-secret").status == 403


def test_embargoes_are_listed_by_their_end_with_their_size(site, servers):
    server = site(
        EMBARGOED, web={**EMBARGOED, "until": "2098", "scope": {"under": "site.test/doc"}}
    )
    listed = eventually(
        lambda: (found := server.api("collections").json["collections"])[1]["size"] and found, 200
    )
    lab = [
        json.loads(line.split(" ", 2)[2])
        for line in (servers[0].root / "collections/lab/indexes/index.cdxj")
        .read_text()
        .splitlines()
    ]
    assert [each["name"] for each in listed] == ["web", "lab", "all"]
    assert listed[0]["size"]["captures"] == 2
    assert listed[1]["size"] == {"captures": 4, "bytes": sum(int(row["length"]) for row in lab)}


def test_owners_are_told_before_the_end_and_on_release_once_each(site, store, stopping, stand_in):
    mailbox, events = stopping(Mailbox()), []

    def hook(exchange):
        body = exchange.rfile.read(int(exchange.headers["Content-Length"]))
        exchange.answer(
            status=500 if len(exchange.server.seen) == 1 else events.append(json.loads(body)) or 200
        )

    notify = {"email": "owner@lab.test", "webhook": stand_in(hook).url}
    server = site(
        {**EMBARGOED, "until": from_now(days=6), "notify": notify},
        web={**EMBARGOED, "until": from_now(days=8), "notify": notify},
        smtp={"url": f"smtp://127.0.0.1:{mailbox.port}", "from": "archive@archive.test"},
        store=store,
    )

    def settled(count):
        outbox = server.api("status").json["outbox"]
        return len(outbox) == count and all(entry["confirmed"] for entry in outbox)

    eventually(lambda: settled(2))
    server = stopping(server.restarted())
    assert_absent(replay(server))
    assert server.do("release", "lab") == "lab is open"
    assert_serves(replay(server), STUDY, 2012)
    eventually(lambda: settled(4))
    server = stopping(server.restarted())
    assert_serves(replay(server), STUDY, 2012)
    assert "not under embargo" in server.run("release", "lab").stderr
    assert settled(4)
    assert [(event["event"], event["collection"]) for event in events] == [
        ("embargo-ending", "lab"),
        ("embargo-released", "lab"),
    ]
    assert [mail["Subject"] for mail in mailbox.mails] == [
        "The embargo on lab is about to end",
        "The embargo on lab has ended",
    ]


def test_an_embargo_ends_by_itself(site, stand_in):
    hook, until = stand_in(lambda it: it.answer()), from_now(seconds=5)
    server = site({**EMBARGOED, "until": until, "notify": {"webhook": hook.url}})
    eventually(lambda: replay(server).status == 200)
    assert from_now() >= until
    eventually(lambda: "embargo-released" in server.api("status").text)


def test_secret_links(site, store):
    server = site(EMBARGOED, web=EMBARGOED, store=store, public_url="https://archive.test")
    whole = server.do("link", "create", "--collection", "lab", "--expires", "30d")
    part, brief = (
        server.do("link", "create", "--collection", "lab", *more)
        for more in (["--prefix", STUDY], ["--expires", "1s"])
    )
    assert whole.startswith("https://archive.test/_link/")
    secrets = [link.rsplit("/")[-1] for link in (whole, part, brief)]
    as_whole, as_part, as_brief = ({"Authorization": f"Bearer {secret}"} for secret in secrets)

    for headers in (as_whole, as_part):
        assert_serves(replay(server, STUDY, headers), STUDY, 2012)
        assert_absent(replay(server, NEWS, headers, "web"))
    assert_serves(replay(server, DATA, as_whole), DATA, 2012)
    assert_absent(replay(server, DATA, as_part))
    assert (
        server.get(f"/lab/cdx?url={DATA}", as_part).text
        == ""
        != server.get(f"/lab/cdx?url={DATA}", as_whole).text
    )
    assert server.api("links", token=secrets[0]).status == 401
    eventually(lambda: replay(server, STUDY, as_brief).status == 404)

    server.take_down("one", "--url", DATA)
    assert_refused(replay(server, DATA, as_whole), 451, "legal")
    cookie = {"Cookie": server.get(f"/_link/{secrets[0]}").headers["Set-Cookie"].split(";")[0]}
    assert_serves(replay(server, STUDY, cookie), STUDY, 2012)
    server.get(f"/lab/2012id_/{DATA}?key={secrets[0]}", cookie)
    server.do("link", "revoke", secrets[0])
    for headers in (as_whole, cookie):
        assert_absent(replay(server, STUDY, headers))
    assert_absent(server.get(f"/_link/{secrets[0]}"))
    assert server.do("link", "list").count("revoked") == 1

    server.do("backup", "saved.jsonl")
    server.stop()
    for file in (server.log_file, server.stdout, server.folder / "saved.jsonl"):
        assert not any(secret[4:] in file.read_text() for secret in secrets), file
    assert "/_link/wgl_hidden" in server.stdout.read_text()


def test_a_link_in_a_browser_is_out_of_reach_of_archived_pages(gateway_for, stand_in, page):
    attack = []

    def archived(exchange):
        script = (
            "".join(f"document.cookie = '{line}';" for line in attack)
            + "document.title = 'cookies:' + document.cookie"
        )
        headers = [
            *names(STUDY),
            ("Content-Type", "text/html"),
            ("Clear-Site-Data", '"cookies"'),
            ("Set-Cookie", "own=1"),
        ]
        exchange.answer(
            f"<script>{script}</script>TOKEN-".encode(),
            headers=headers + [("Set-Cookie", line) for line in attack],
        )

    upstream = stand_in(
        lambda it: (
            archived(it)
            if "id_" in it.path
            else it.answer(b"<p>Search</p>", headers=[("Content-Type", "text/html")])
        )
    )
    server = gateway_for(upstream, web=EMBARGOED)
    link = server.do("link", "create")
    page.goto(link)
    assert page.url == f"{server.url}/web/"
    (cookie,) = page.context.cookies()
    assert cookie["httpOnly"]
    attack += [f"{cookie['name']}=x; Path={path}" for path in ("/", "/web")] + [
        f"{cookie['name']}=; Path=/; Max-Age=0"
    ]
    for _ in range(2):
        assert page.goto(f"{server.url}/web/2012id_/{STUDY}").status == 200
        assert "own=1" in page.title() and "wgl_" not in page.title()
    assert "wgl_" not in repr(upstream.seen) and page.evaluate("document.referrer") == ""
