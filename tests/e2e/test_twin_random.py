"""Random rules and random queries, seeded, against the twin on real pywb."""

import random

import pytest

from support.checks import assert_like_twin, assert_same_listing
from support.rows import random_hiding, random_query

HOSTS = ["site.test", "site.test", "other.test", "iana.org"]
PATHS = ["", "doc", "news", "busy", "original", "lib.js?v=1", "_css", "domains/root"]
RANGES = [
    "site.test/news",
    "site.test/busy",
    "site.test/original",
    "site.test/lib.js",
    "site.test/d*",
    "site.test/*",
    "*.site.test",
    "iana.org/_css/*",
    "iana.org&matchType=host",
    "www.iana.org/_js/2013.1/iana.js",
    "other.test/*",
]
OPTIONS = [
    ["", "limit=1", "limit=2", "limit=7", "limit=0"],
    ["", "closest=2013", "closest=20140126200900", "sort=reverse"],
    ["", "collapseTime=4", "collapseTime=8", "collapseTime=12"],
    ["", "from=2012", "from_ts=2014012620", "to=2014", "from=2013&to=201401262008"],
    [
        "",
        "filter==status:200",
        "filter=!mime:revisit",
        "filter=~url:.*(?%3C!s)/n",
        "filter=html&filter=!~urlkey:.*doc",
    ],
    ["", "resolveRevisits=true"],
    ["", "fl=url,timestamp,orig.filename", "fields=digest"],
    ["", "output=json", "output=text", "output=link"],
]


def hide(chance, twin, server):
    digests = [
        row.fields["digest"] for row in twin.rows if "/news" in row.key or "original" in row.key
    ]
    hiding = random_hiding(chance, HOSTS, PATHS, digests)
    twin.without(
        lambda row: hiding.hides(
            row.url.removeprefix("urn:thumbnail:"),
            row.timestamp,
            row.fields["mime"],
            row.fields["digest"],
        )
    )
    server.set_rules(*hiding.rules)
    return hiding.rules


@pytest.mark.parametrize("settings", [{}, {"query_limit": 4}], ids=["no cap", "query_limit"])
@pytest.mark.parametrize("seed", range(3))
def test_index_answers(start_pywb, gateway_for, settings, seed):
    chance, twin, server = (
        random.Random(seed),
        start_pywb("twin", **settings),
        gateway_for(start_pywb(**settings)),
    )
    for _ in range(6):
        rules = hide(chance, twin, server)
        for _ in range(10 if settings else 40):
            target = f"/web/cdx?url={chance.choice(RANGES)}&{random_query(chance, *OPTIONS)}"
            # Under a cap, pywb's fuzzy matching stops at a place that depends on rows that do not match.
            target += "&allowFuzzy=false" * bool(settings)
            assert_same_listing(server.get(target), twin.get(target), (rules, target))
        target = "/web/timemap/cdxj/site.test/news"
        assert_same_listing(server.get(target), twin.get(target), (rules, target))


@pytest.mark.parametrize("settings", [{}, {"query_limit": 2}], ids=["no cap", "query_limit"])
def test_replay(start_pywb, gateway_for, settings):
    chance, twin, server = (
        random.Random(7),
        start_pywb("twin", **settings),
        gateway_for(start_pywb(**settings)),
    )
    for _ in range(12):
        rules = hide(chance, twin, server)
        for _ in range(12):
            url = chance.choice(
                [
                    "site.test/news",
                    "site.test/",
                    "site.test/doc/part",
                    "other.test/",
                    "site.test/busy",
                ]
            )
            target = (
                f"/web/{chance.randint(2010, 2019)}{chance.choice(['', 'mp_', 'id_'])}/http://{url}"
            )
            assert_like_twin(server.get(target), twin.get(target), (rules, target))
