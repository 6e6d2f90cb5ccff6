"""The promise: a viewer gets what pywb answers over an index that never held the hidden rows."""

import itertools
from urllib.parse import quote

import pytest

from support.archive import FORM
from support.checks import assert_like_twin, assert_same_listing

# Each setting pairs rules with the rows that they hide, worked out here without the gateway.
HIDINGS = {
    "nothing": ([], lambda row: False),
    "whole URLs": (
        [
            "under: site.test/doc, access: exclude",
            "url: [site.test/folder, site.test/ruined, 'site.test/app.js?v=123'], access: exclude",
            "domain: other.test, access: exclude",
        ],
        lambda row: (
            row.key.startswith(("test,other)", "test,site)/doc/", "test,site)/app.js"))
            or row.key in ("test,site)/doc", "test,site)/folder", "test,site)/ruined")
            or row.key == "urn:thumbnail:http://site.test/doc"
        ),
    ),
    "early years": (
        ["domain: site.test, access: exclude, captured: {from: 2011, to: 2014}"],
        lambda row: (
            "test,site" in row.key.replace("site.test", "test,site") and 2011 <= row.year <= 2014
        ),
    ),
    "both ends": (
        ["surt: 'test,', access: exclude, captured: [{to: 2010}, {from: 2016}]"],
        lambda row: row.key.startswith("test,") and not 2010 < row.year < 2016,
    ),
}

SETTINGS = {
    "framed": {},
    "unframed": {"framed_replay": False},
    "exact": {"redirect_to_exact": True},
}

PATHS = [
    "",
    "news",
    "doc",
    "documents",
    "folder",
    "folder/",
    "app.js",
    "app.js?v=999",
    "gone",
    "moved",
    "bounce",
    "damaged",
    "ruined",
    "never",
]
URLS = [*(f"http://site.test/{path}" for path in PATHS), "http://other.test", "http://other.test/"]
XHR = {"X-Requested-With": "XMLHttpRequest"}


@pytest.fixture
def pair(start_pywb, gateway_for):
    def start(hiding, setting="framed"):
        rules, is_hidden = HIDINGS[hiding]
        twin = start_pywb("twin", **SETTINGS[setting]).without(is_hidden)
        return gateway_for(start_pywb(**SETTINGS[setting]), *rules), twin

    return start


def replay_requests():
    for url, when, modifier in itertools.product(
        URLS, ["", "2013", "20120601120000"], ["", "mp_", "id_"]
    ):
        yield f"/web/{when}{modifier}/{url}" if when or modifier else f"/web/{url}", {}, "GET"
    for url in ["http://site.test/news", "http://site.test/doc", "http://site.test/folder"]:
        for lead in ["", "mp_/", "2013/", "2013mp_/", "2013id_/"]:
            yield f"/web/{lead}{url}", {}, "HEAD"
            yield f"/web/{lead}{url}", XHR, "GET"
            yield f"/web/{lead}{url}", {"Accept-Datetime": "Sat, 01 Jun 2013 00:00:00 GMT"}, "GET"
            yield f"/web/{lead}{url}", {"Range": "bytes=3-40"}, "GET"
            yield f"/web/{lead}{url}", {"Range": "bytes=99999-"}, "GET"


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("hiding", HIDINGS)
def test_replay_equals_the_twins(pair, hiding, setting):
    gateway, twin = pair(hiding, setting)
    for request in replay_requests():
        assert_like_twin(gateway.get(*request), twin.get(*request), request)


@pytest.mark.parametrize("hiding", HIDINGS)
def test_post_replay_equals_the_twins(pair, hiding):
    gateway, twin = pair(hiding)
    for when, headers in itertools.product(["2012mp_", "2018id_", "mp_"], [{}, XHR]):
        request = (
            f"/web/{when}/http://site.test/form",
            {"Content-Type": FORM, **headers},
            "POST",
            "q=one",
        )
        assert_like_twin(gateway.get(*request), twin.get(*request), request)


OPTIONS = [
    "",
    "limit=1",
    "limit=0",
    "limit=3&sort=reverse",
    "closest=2013&limit=1",
    "closest=20140110&limit=40",
    "collapseTime=4",
    "collapseTime=8&reverse=true&limit=5",
    "collapseTime=4&closest=2015&limit=2",
    "from=2012&to=2016",
    "resolveRevisits=true",
    "resolveRevisits=true&filter=status:200&from=2013&fl=urlkey,mime,orig.offset",
    "filter=!%3Dstatus:200",
    "filter=~mime:text/.*&filter=url:n&limit=2",
    "fl=timestamp,url,nothing,url",
    "output=json",
    "output=json&fl=url,urlkey",
    "output=text",
    "output=text&fields=status,length",
    "output=link",
    "allowFuzzy=false",
    "showNumPages=true&limit=1",
]
RANGES = [
    "site.test/news",
    "site.test/doc",
    "site.test/busy",
    "site.test/original",
    "site.test/lib.js",
    "site.test/lib.js?v=1",
    "site.test/never",
    "site.test/*",
    "*.site.test",
    "site.test&matchType=host",
    "test&matchType=domain",
]


@pytest.mark.parametrize("hiding", HIDINGS)
def test_index_answers_equal_the_twins(pair, hiding):
    gateway, twin = pair(hiding)
    for url, options in itertools.product(RANGES, OPTIONS):
        target = f"/web/cdx?url={quote(url, safe='/*&=')}&{options}".replace("v=1", "v%3D1")
        assert_same_listing(gateway.get(target), twin.get(target), target)


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("hiding", HIDINGS)
def test_timemaps_equal_the_twins(pair, hiding, setting):
    gateway, twin = pair(hiding, setting)
    urls = [
        "site.test/news",
        "http://site.test/doc",
        "2013*2017/site.test/news",
        "2014/site.test/n*",
        "site.test/lib.js",
        "site.test/form?__wb_method=POST&q=one",
    ]
    for output, url in itertools.product(["link", "cdxj", "json", "text"], urls):
        target = f"/web/timemap/{output}/{url}"
        assert_same_listing(gateway.get(target), twin.get(target), target)
