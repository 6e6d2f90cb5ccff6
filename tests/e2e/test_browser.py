"""The iana.org crawl in headless Chromium. Screenshots are left in .local/screenshots."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

from support.client import eventually
from support.gateway import PROJECT
from support.openwayback import OpenWayback
from support.rows import make_rows

SHOTS = PROJECT / ".local/screenshots"
PAGES = {
    "home": "2014/http://www.iana.org/",
    "numbers": "2014/http://www.iana.org/numbers",
    "time-zones": "2014/http://www.iana.org/time-zones",
    "root-zone": "2014/http://www.iana.org/domains/root/db",
    "calendar": "*/http://www.iana.org/",
    "search": "",
}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "Chromium is needed; scripts/test installs it"
    SHOTS.mkdir(parents=True, exist_ok=True)
    # An archived page must not reach the live web, even through a link that escaped rewriting.
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=[*QUIET, offline])


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1200, "height": 800})
    yield context.new_page()
    context.close()


class Tab:
    """A page, with what it has loaded and what it is still loading."""

    def __init__(self, browser, server, target):
        self.page = browser.new_context(viewport={"width": 1200, "height": 800}).new_page()
        self.loaded, self.loading = set(), set()
        self.page.on("request", lambda request: self.loading.add(request))
        for ending in ("requestfinished", "requestfailed"):
            self.page.on(ending, lambda request: self.loading.discard(request))
        self.page.on(
            "response", lambda got: self.loaded.add((got.url.replace(server.url, ""), got.status))
        )
        self.page.goto(server.url + target, wait_until="networkidle")

    def state(self, name):
        # The banner is left out: its own scripts race over whether it shows the capture's title.
        below_banner = {"x": 0, "y": 110, "width": 1200, "height": 690}
        picture = self.page.screenshot(
            path=SHOTS / f"{name}.png", clip=below_banner, animations="disabled"
        )
        return len(self.loading), self.loaded, picture


@pytest.mark.parametrize("name", PAGES)
def test_the_crawl_browses_as_it_does_directly(browser, gateway, pywb, name):
    # A dated rule that hides nothing, so that every capture has to be judged.
    server = gateway("surt: '*', access: exclude, captured: {to: 1995}")
    direct, ours = (Tab(browser, each, f"/web/{PAGES[name]}") for each in (pywb, server))
    try:
        # Fonts come late, so the two are compared until both have settled.
        eventually(lambda: ours.state(name) == (0, *direct.state(f"{name}-direct")[1:]), 60)
    finally:
        for tab in (direct, ours):
            tab.page.context.close()
    assert len(ours.loaded) > 3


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
