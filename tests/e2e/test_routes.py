"""Which paths are served, wherever pywb keeps its collections."""

import shutil

import pytest

from support.checks import (
    assert_absent,
    assert_like_twin,
    assert_refused,
    assert_same_listing,
    assert_serves,
)
from support.client import eventually
from support.gateway import ANY_PORT
from support.pywb import Pywb

DOC = "http://site.test/doc"
NEWS = "http://site.test/news"
BLOCK = "url: site.test/doc, access: withhold"
ROOT = {
    "collections": {
        "$root": {
            "index_paths": "collections/web/indexes/",
            "archive_paths": "collections/web/archive/",
        }
    }
}


def flags(upstream):
    return ["--upstream", upstream, "--rules", "rules", *ANY_PORT]


def assert_guards(server, upstream, base, site=""):
    """The collection at `base` is served as pywb serves it, but for the withheld page."""
    pages = [
        f"{base}/",
        f"{base}/*/{NEWS}",
        f"{base}/2012/{NEWS}",
        f"{base}/2012mp_/{NEWS}",
        f"{site}/static/wombat.js",
    ]
    for target in pages:
        assert upstream.get(target).status == 200, target
        assert_like_twin(server.get(target), upstream.get(target), target)
    for target in (f"{base}/cdx?url={NEWS}", f"{base}/timemap/link/{NEWS}"):
        assert_same_listing(server.get(target), upstream.get(target), target)
    for lead in ("2012/", "id_/", "", "*/", "timemap/link/", "cdx?url="):
        assert_refused(server.get(f"{base}/{lead}{DOC}"), 403, "administrative")
    assert 'site.test/doc"' not in server.get(f"{base}/cdx?url=site.test/*").text


def test_pages_without_captures_pass(gateway, pywb):
    server = gateway(BLOCK)
    assert_guards(server, pywb, "/web")
    for target in (
        "/",
        "/collinfo.json",
        "/web/*?url=site.test&matchType=prefix",
        "/web/2012*/site.test/*",
        "/web",
    ):
        assert_like_twin(server.get(target), pywb.get(target), target)


def test_other_paths_are_not_passed(gateway_for, stand_in):
    upstream = stand_in(lambda exchange: exchange.answer(b"TOKEN-passed"))
    server = gateway_for(upstream, web={"pass": ["/robots.txt", "/help/*"]})
    for target in [
        f"/web/record/{DOC}",
        "/web/record?url=x",
        f"/other/2012/{DOC}",
        f"/web/timemap/xml/{DOC}",
        "/static/../web/cdx?url=site.test/doc",
        "/static/%2e%2e/web/cdx",
        "/static/_/other/logo.png",
        "/help/../web/cdx?url=site.test/doc",
        "/help/%252e%252e/web/cdx",
        "/robots.txt/x",
        "/de/",
        "/healthz",
        "/readyz",
        "/reload",
    ]:
        assert_absent(server.get(target))
    assert server.get("/web/cdx?url=x", method="POST").status == 405
    assert server.get("/static/x", method="DELETE").status == 405
    assert upstream.seen == []
    for target in ("/robots.txt", "/help/terms?lang=fr", "/static/_/web/logo.png"):
        assert server.get(target).text == "TOKEN-passed"
        assert upstream.seen[-1].target == target


@pytest.mark.parametrize("has_config", [True, False])
def test_a_stray_link_is_sent_into_the_referring_page(gateway_for, pywb, has_config):
    server = gateway_for(pywb, BLOCK, arguments=ANY_PORT if has_config else flags(pywb.url))
    referer = {"Referer": f"http://archive.test/web/2012mp_/{NEWS}"}
    for target in ("/doc", "/images/a.png?x=1"):
        answer = server.get(target, referer)
        assert (answer.status, answer.headers["Location"]) == (
            307,
            f"http://archive.test/web/2012mp_/http://site.test{target}",
        )
    assert (
        server.get("/doc", referer).headers["Location"]
        == pywb.get("/doc", referer).headers["Location"]
    )
    assert_absent(
        server.get("/doc", {"Referer": f"http://archive.test.evil.test/web/2012mp_/{NEWS}"})
    )


@pytest.mark.parametrize("has_config", [True, False])
def test_a_root_collection(gateway_for, start_pywb, has_config):
    upstream = start_pywb(**ROOT)
    arguments = ANY_PORT if has_config else flags(upstream.url)
    server = gateway_for(
        upstream, BLOCK, arguments=arguments, collections={"$root": {"rules": ["rules"]}}
    )
    assert_guards(server, upstream, "")


def test_a_page_that_turns_out_to_be_a_capture_is_not_passed(gateway_for, start_pywb):
    upstream = start_pywb(**ROOT, framed_replay=False)
    server = gateway_for(
        upstream,
        "domain: site.test, access: block",
        collections={"site.test": {"rules": ["rules"]}},
    )
    assert "TOKEN-" in upstream.get("/site.test/").text
    assert_absent(server.get("/site.test/"))


@pytest.mark.parametrize("has_config", [True, False])
def test_a_locale(gateway_for, start_pywb, has_config):
    upstream = start_pywb(locales=["en", "fr"], locales_root_dir="i18n")
    server = gateway_for(upstream, BLOCK, arguments=ANY_PORT if has_config else flags(upstream.url))
    assert_guards(server, upstream, "/fr/web")
    assert_guards(server, upstream, "/web")


def test_listed_locales_have_home_pages(gateway_for, start_pywb):
    upstream = start_pywb(locales=["en", "fr"], locales_root_dir="i18n")
    server = gateway_for(
        upstream, upstreams={"main": {"kind": "pywb", "url": upstream.url, "locales": ["fr"]}}
    )
    assert_like_twin(server.get("/fr/"), upstream.get("/fr/"), "home")
    assert_absent(server.get(f"/en/web/2012id_/{NEWS}"))


@pytest.mark.parametrize("way", ["upstream url", "collection path", "flags"])
def test_a_path_prefix(gateway_for, start_pywb, way):
    upstream = start_pywb(prefix="/wayback")
    url = f"{upstream.url}/wayback/"
    server = {
        "upstream url": lambda: gateway_for(url, BLOCK),
        "collection path": lambda: gateway_for(upstream, BLOCK, web={"path": "/wayback/web/"}),
        "flags": lambda: gateway_for(url, BLOCK, arguments=flags(url)),
    }[way]()
    assert_guards(server, upstream, "/wayback/web", "/wayback")
    assert_absent(server.get(f"/web/2012id_/{NEWS}"))


def test_two_collections_over_one_keep_their_own_rules(gateway_for, pywb):
    collections = {"web": {"rules": ["rules"]}, "staff": {"upstream_path": "/web/"}}
    server = gateway_for(pywb, BLOCK, collections=collections)
    assert_refused(server.get(f"/web/2012id_/{DOC}"), 403, "administrative")
    assert_serves(server.get(f"/staff/2012id_/{DOC}"), DOC, 2012)


def test_a_merged_collection_is_no_way_round_the_rules(gateway_for, start_pywb):
    upstream = start_pywb(collections={"all": "$all"})
    assert_serves(upstream.get(f"/all/2012id_/{DOC}"), DOC, 2012)
    assert_absent(gateway_for(upstream, BLOCK).get(f"/all/2012id_/{DOC}"))
    assert_guards(gateway_for(upstream, BLOCK, arguments=flags(upstream.url)), upstream, "/all")


def test_a_collection_added_after_start_up_is_under_the_rules(
    gateway_for, collection, tmp_path, stopping
):
    upstream = stopping(Pywb(tmp_path / "pywb", collection)).ready()
    server = gateway_for(upstream, BLOCK, arguments=flags(upstream.url))
    assert_absent(server.get(f"/later/2012id_/{NEWS}"))
    shutil.copytree(collection, upstream.root / "collections/later")
    eventually(lambda: server.get(f"/later/2012id_/{NEWS}").status == 200)
    assert_guards(server, upstream, "/later")
