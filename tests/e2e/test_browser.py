"""The iana.org crawl and the gateway's own pages in headless Chromium."""

import pytest

from support.browser import SHOTS, Tab, assert_browses_alike
from support.openwayback import OpenWayback
from support.rows import make_rows
from support.tls import Authority

PAGES = {
    "home": "2014/http://www.iana.org/",
    "numbers": "2014/http://www.iana.org/numbers",
    "time-zones": "2014/http://www.iana.org/time-zones",
    "root-zone": "2014/http://www.iana.org/domains/root/db",
    "calendar": "*/http://www.iana.org/",
    "search": "",
}


@pytest.mark.parametrize("name", PAGES)
def test_the_crawl_browses_as_it_does_directly(browser, gateway, pywb, name):
    # A dated rule that hides nothing, so that every capture has to be judged.
    server = gateway("surt: '*', access: exclude, captured: {to: 1995}")
    assert_browses_alike(browser, server, pywb, f"/web/{PAGES[name]}", name)


def test_the_crawl_browses_alike_over_http2(browser, gateway, pywb, tmp_path):
    server = gateway(**Authority(tmp_path).site())
    target = f"/web/{PAGES['numbers']}"
    assert_browses_alike(browser, server, pywb, target, "http2")
    page = Tab(browser, server, target).page
    assert page.evaluate("performance.getEntriesByType('navigation')[0].nextHopProtocol") == "h2"
    page.context.close()


@pytest.mark.parametrize(("name", "path"), [("captures", "news"), ("addresses", "*")])
def test_the_gateways_own_calendar(page, gateway_for, stopping, name, path):
    server = gateway_for(
        stopping(OpenWayback(make_rows())), "domain: site.test, access: exclude, captured: 2012"
    )
    page.goto(f"{server.url}/web/*/http://site.test/{path}")
    page.screenshot(path=SHOTS / f"{name}.png")
    with page.expect_response(
        lambda response: response.request.is_navigation_request()
    ) as followed:
        page.get_by_role("table").get_by_role("link").first.click()
    assert followed.value.status == 200


def test_following_a_link_to_a_refused_page(page, gateway):
    server = gateway(
        "under: iana.org/numbers, access: withhold, reason: legal, message: Removed under a court order."
    )
    page.goto(f"{server.url}/web/2014/http://www.iana.org/")
    frame = page.frame_locator("#replay_iframe")
    frame.get_by_role("link", name="Number Resources").first.click()
    frame.get_by_role("heading", name="Unavailable for legal reasons").wait_for()
    page.screenshot(path=SHOTS / "refusal-in-frame.png")
    assert "Removed under a court order." in frame.locator("main").inner_text()
    assert "Regional Internet Registr" not in frame.locator("body").inner_text()


@pytest.mark.parametrize(
    ("name", "path", "heading"),
    [
        ("refusal", "numbers", "Unavailable for legal reasons"),
        ("embargo", "protocols", "Under embargo"),
        ("not-found", "about", "Not in the archive"),
    ],
)
def test_the_gateways_own_pages(page, gateway, name, path, heading):
    server = gateway(
        "under: iana.org/numbers, access: withhold, reason: legal, message: '<img src=x> Removed under a court order.'",
        "under: iana.org/protocols, access: block, reason: embargo, newer: 70y",
        "under: iana.org/about, access: exclude",
    )
    page.goto(f"{server.url}/web/2014mp_/http://www.iana.org/{path}")
    assert (
        page.get_by_role("main").get_by_role("heading", level=1).inner_text()
        == page.title()
        == heading
    )
    assert page.locator("img").count() == 0
    page.screenshot(path=SHOTS / f"{name}.png")
    page.set_viewport_size({"width": 340, "height": 640})
    page.emulate_media(color_scheme="dark")
    page.screenshot(path=SHOTS / f"{name}-narrow.png")
    assert page.evaluate("document.documentElement.scrollWidth") <= 340
