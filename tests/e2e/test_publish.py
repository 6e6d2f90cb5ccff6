"""Publishing pages of a closed collection, on real pywb."""

import gzip

import pytest

from support.archive import Capture, history
from support.browser import assert_browses_alike
from support.checks import assert_refused
from support.openwayback import OpenWayback
from support.pywb import Pywb, build_collection
from support.rows import make_rows

CLOSED = {"default": "block"}
CDN, TIME = "http://cdn.test", "20120601120000"
FIRST = f"""<link rel=stylesheet href={CDN}/a.css><img src={CDN}/logo.png srcset='{CDN}/moved 2x'>
<iframe src=frame></iframe><script src='{CDN}/app.js?v=2'></script><img src=missing.png><a href=linked>x</a>"""
CAPTURES = [
    Capture(
        "http://pub.test/first",
        TIME,
        content=gzip.compress(FIRST.encode()),
        headers=[("Content-Encoding", "gzip")],
    ),
    *history("http://pub.test/first", 2016),
    Capture("http://pub.test/second", TIME, content=f"<img src={CDN}/logo.png>".encode()),
    Capture(
        "http://pub.test/frame",
        TIME,
        content=b"<video poster=poster.png></video><iframe src=frame></iframe>",
    ),
    Capture(f"{CDN}/a.css", TIME, mime="text/css", content=b"@import 'deep/b.css';"),
    Capture(
        f"{CDN}/deep/b.css",
        TIME,
        mime="text/css",
        content=b"@import '../a.css'; p {background: url(c.png)}",
    ),
    Capture(f"{CDN}/moved", TIME, status="302 Found", headers=[("Location", "/big.png")]),
    *history(f"{CDN}/logo.png", 2010, 2013, 2016, mime="image/png"),
    *history(f"{CDN}/app.js?v=1", 2012, mime="application/javascript"),
    *history("http://pub.test/linked", 2012),
    *[
        Capture(url, TIME, mime="image/png")
        for url in (f"{CDN}/big.png", f"{CDN}/deep/c.png", "http://pub.test/poster.png")
    ],
]


@pytest.fixture(
    scope="module", params=[{"debug": False}, {"redirect_to_exact": True}], ids=["nearest", "exact"]
)
def upstream(request, tmp_path_factory):
    collection = build_collection(tmp_path_factory.mktemp("published"), CAPTURES, samples=())
    server = Pywb(tmp_path_factory.mktemp("pywb"), collection, request.param).ready()
    yield server
    server.stop()


def opened(server):
    """Each capture that can be replayed, by the last part of its URL and its year."""
    found = set()
    for capture in CAPTURES:
        answer = server.get(f"/web/{capture.timestamp}id_/{capture.url}")
        if answer.status < 400:
            found.add(f"{capture.url.rsplit('/')[-1]} {capture.timestamp[:4]}")
        else:
            assert_refused(answer, 451, "legal")
    return found


def test_a_page_opens_with_what_it_embeds_until_no_page_uses_it(gateway_for, upstream, store):
    server = gateway_for(upstream, web=CLOSED, store=store)
    assert opened(server) == set()
    told = server.do("publish", "http://pub.test/first", "--at", "2012")
    assert "not opened: http://pub.test/missing.png" in told
    own = {
        f"{name} 2012"
        for name in (
            "first",
            "frame",
            "poster.png",
            "a.css",
            "b.css",
            "c.png",
            "moved",
            "big.png",
            "app.js?v=1",
        )
    }
    assert opened(server) == own | {"logo.png 2013"}
    assert server.get(f"/web/{TIME}js_/{CDN}/app.js?v=2").status < 400
    nearest = server.get(f"/web/2017id_/{CDN}/logo.png")
    assert nearest.status < 400 and "20130601120000" in str(nearest.headers)

    server.do("publish", "pub.test/second")
    explained = server.do("explain", f"{CDN}/logo.png", "--at", "20130601120000")
    assert f"{TIME} http://pub.test/first\n  {TIME} http://pub.test/second" in explained
    server.do("unpublish", "https://pub.test/first")
    assert opened(server) == {"second 2012", "logo.png 2013"}
    server.do("unpublish", "pub.test/second")
    assert opened(server) == set()
    assert "is not published" in server.run("unpublish", "pub.test/second").stderr


def test_rules_and_cases_still_win(gateway_for, upstream, store):
    server = gateway_for(
        upstream, "url: pub.test/linked, access: block, reason: legal", web=CLOSED, store=store
    )
    assert "it is refused: legal" in server.run("publish", "pub.test/linked").stderr
    server.do("publish", "pub.test/second")
    server.set_rules("domain: cdn.test, access: block, reason: legal")
    assert opened(server) == {"second 2012"}
    server.take_down("one", "--url", "pub.test/second")
    assert opened(server) == set()


def test_publishing_from_a_file_carries_on_past_failures(gateway_for, upstream, store):
    pages = "\ufeffhttp://pub.test/none\r\n# next\r\npub.test/first 2016\r\npub.test/linked soon\r\npub.test/second\r\n"
    server = gateway_for(upstream, web=CLOSED, files={"pages.txt": pages}, store=store)
    result = server.run("publish", "--from-file", "pages.txt")
    assert result.returncode == 1
    assert all(
        text in result.stderr
        for text in ("pub.test/none", "`soon` is not a date", "2 pages published, 2 failed")
    )
    assert opened(server) == {"first 2016", "second 2012", "logo.png 2013"}


def test_publishing_through_openwayback(gateway_for, stopping):
    rows = [{**row, "statuscode": "200", "mimetype": "text/html"} for row in make_rows()]
    server, url = gateway_for(stopping(OpenWayback(rows)), web=CLOSED), "http://site.test/"
    first, *_, last = sorted({row["timestamp"] for row in rows if row["original"] == url})
    server.do("publish", url, "--at", first)
    assert server.get(f"/web/{first}/{url}").status == 200
    assert_refused(server.get(f"/web/{last}/{url}"), 451, "legal")
    assert first in server.get(f"/web/2030/{url}").headers["Location"]


def test_a_published_iana_page_renders_whole_in_a_closed_collection(browser, gateway, pywb):
    server, time = gateway(web=CLOSED), "20140126200651"
    server.do("publish", "http://www.iana.org/numbers", "--at", time)
    assert_browses_alike(
        browser, server, pywb, f"/web/{time}/http://www.iana.org/numbers", "published"
    )
    assert_refused(server.get(f"/web/{time}mp_/http://www.iana.org/protocols"), 451, "legal")
