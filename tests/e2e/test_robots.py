"""robots.txt: archived files on real pywb, live ones on servers that the tests run on loopback."""

import gzip
import itertools
import json
import shutil
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs, urlsplit

import pytest
from surt import surt

from support.archive import Capture, history
from support.checks import assert_absent, assert_like_twin, assert_refused, assert_serves
from support.client import eventually
from support.gateway import Gateway, waygate
from support.pywb import Pywb, build_collection, free_port
from support.standin import StandIn, names
from support.tls import Authority

ALL = "User-agent: *\nDisallow: /\n"
STAFF = "User-agent: *\nDisallow:\nDisallow: /staff\n"
LOOPBACK = {"allow_networks": ["127.0.0.1"]}


def robots(host, year, text="", **details):
    content = text if isinstance(text, bytes) else text.encode()
    url, mime = f"http://{host}/robots.txt", "text/plain"
    return Capture(url, f"{year}0101000000", mime=mime, content=content, **details)


def moved(host, year, to):
    return robots(host, year, status="301 Moved Permanently", headers=[("Location", to)])


HOSTS = ["sold", "moved", "zipped", "failing", "dropped", "bare", "secure"]
CAPTURES = [
    robots("club.test", 2010, STAFF),
    *history("http://club.test/staff/a", 2012),
    *history("http://club.test/Staff/b", 2012),
    *history("http://club.test/news", 2012),
    *history("urn:thumbnail:http://club.test/staff/a", 2012, mime="image/png"),
    *[capture for host in HOSTS for capture in history(f"http://{host}.test/staff/a", 2005, 2020)],
    robots("sold.test", 2004, "User-agent: *\nDisallow: /private\n"),
    robots("sold.test", 2019, ALL),
    moved("moved.test", 2004, "http://club.test/robots.txt"),
    robots(
        "zipped.test", 2004, gzip.compress(STAFF.encode()), headers=[("Content-Encoding", "gzip")]
    ),
    robots("failing.test", 2004, STAFF),
    robots("failing.test", 2019, status="503 Service Unavailable"),
    robots("dropped.test", 2004, ALL),
    robots("dropped.test", 2019, ALL, status="404 Not Found"),
    robots("secure.test", 2001, ""),
    moved("secure.test", 2004, "https://secure.test/robots.txt"),
    robots("secure.test", 2006, ALL),
]


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    collection = build_collection(tmp_path_factory.mktemp("robots"), CAPTURES, samples=())
    configs = [None, None, {"redirect_to_exact": True}]
    running = [Pywb(tmp_path_factory.mktemp("pywb"), collection, config) for config in configs]
    yield [server.ready() for server in running]
    for server in running:
        server.stop()


@pytest.fixture
def site(gateway_for, servers):
    def start(source, *rules, upstream=servers[0], settings=(), **options):
        web = {"robots": {"source": source, **options}}
        return gateway_for(upstream, *rules, web=web, **dict(settings))

    return start


def replay(server, url, year=2012, modifier="id_", **options):
    return server.get(f"/web/{year}0601120000{modifier}/{url}", **options)


def test_f28_one_answer_on_every_route(site):
    server, url = site("archive"), "http://club.test/staff/a"
    routes = [f"2012{modifier}/" for modifier in ("", "mp_", "id_", "cs_", "js_", "im_")]
    for route in [*routes, "", "cdx?url=", "cdx?showNumPages=true&url=", "timemap/link/"]:
        answer = server.get(f"/web/{route}{url}", {"Cookie": "wayback.ignore.robots=1"})
        assert_refused(answer, 403, "robots")
    assert_refused(replay(server, f"urn:thumbnail:{url}"), 403, "robots")
    assert_serves(replay(server, "http://club.test/news"), "http://club.test/news", 2012)
    assert_absent(replay(server, "http://club.test/staff/never"))
    listing = server.get("/web/cdx?url=club.test/*&fl=url&output=text")
    assert listing.text.split() == [
        f"http://club.test/{path}" for path in ("news", "robots.txt", "Staff/b")
    ]
    assert listing.headers["Archive-Filtered"] == "robots"
    decisions = server.decide([{"url": url, "timestamp": 2012}, {"url": "club.test/news"}]).json
    assert [each["reason"] for each in decisions["decisions"]] == ["robots", None]


def test_the_captures_own_spelling_counts(site):
    server = site("archive")
    assert_refused(replay(server, "http://club.test/STAFF/a"), 403, "robots")
    assert_serves(replay(server, "http://club.test/staff/b"), "http://club.test/Staff/b", 2012)


@pytest.mark.parametrize("upstream", [0, 2])
@pytest.mark.parametrize(
    ("source", "open_years"),
    [
        ("archive", {"dropped": [2005, 2020], "bare": [2005, 2020]}),
        (
            "capture-time",
            {"sold": [2005], "dropped": [2020], "bare": [2005, 2020], "secure": [2005]},
        ),
    ],
)
def test_f30_which_archived_file_is_in_force(site, servers, upstream, source, open_years):
    server = site(source, upstream=servers[upstream])
    for host in HOSTS:
        url, years = f"http://{host}.test/staff/a", open_years.get(host, [])
        listed = server.get(f"/web/cdx?url={host}.test/staff*&fl=timestamp&output=text").text
        assert [int(line[:4]) for line in listed.split()] == years, host
        for year in (2005, 2020):
            if year in years:
                assert_serves(replay(server, url, year), url, year)
            else:
                assert_refused(replay(server, url, year), 403, "robots")


def test_excluding_by_robots_equals_the_twin(site, servers):
    server = site("capture-time", access="exclude")
    twin = servers[1].without(
        lambda row: row.url == "http://sold.test/staff/a" and row.year == 2020
    )
    for route in (
        "2020mp_/",
        "20200601120000id_/",
        "",
        "cdx?limit=1&reverse=true&url=",
        "timemap/link/",
    ):
        target = f"/web/{route}http://sold.test/staff/a"
        ours, theirs = server.get(target), twin.get(target)
        assert (ours.status, ours.body) == (200, theirs.body), target
        assert "Archive-Filtered" not in ours.headers
    assert_like_twin(
        replay(server, "http://sold.test/staff/a", 2020),
        replay(twin, "http://sold.test/staff/a", 2020),
        "",
    )


def test_exemptions(site):
    groups = {"staff": {"networks": ["127.0.0.2"], "permissions": ["ignore-robots"]}}
    server = site(
        "archive", "domain: club.test, access: allow, ignore: [robots]", settings={"groups": groups}
    )
    assert_serves(replay(server, "http://club.test/staff/a"), "http://club.test/staff/a", 2012)
    url = "http://sold.test/staff/a"
    assert_refused(replay(server, url, 2020), 403, "robots")
    assert_serves(replay(server, url, 2020, source="127.0.0.2"), url, 2020)
    assert replay(server, "http://sold.test/robots.txt", 2019).text == ALL


def test_explain_and_filter(site, servers):
    server = site("capture-time")
    told = server.run("explain", "sold.test/staff/a", "--at", "2020").stdout
    assert (
        "http://sold.test/robots.txt as captured 2019-01-01T00:00:00Z, line 2: Disallow: /" in told
    )
    assert "withhold, reason robots (403)" in told
    assert "give --at TIME" in server.run("explain", "sold.test/staff/a").stdout
    found = json.loads(server.run("explain", "sold.test/staff/a", "--at", "2005", "--json").stdout)
    assert (found["access"], found["robots"]["line"]) == ("allow", None)
    rows = [row for row in servers[0].rows if row.key.startswith("test,sold)")]
    kept = waygate("filter", cwd=server.folder, stdin="".join(f"{row.line}\n" for row in rows))
    assert kept.stdout.splitlines() == [row.line for row in rows if row.year != 2020]


@pytest.fixture
def archive(stand_in):
    """Holds every URL, since live sites here have ports that no WARC could know."""

    def script(exchange):
        if "/cdx?" in exchange.path:
            lines = [
                f'test,h{n:04})/ 20120601120000 {{"url": "http://h{n:04}.test/"}}\n'
                for n in range(1000)
            ]
            url = parse_qs(urlsplit(exchange.path).query)["url"][0]
            own = [f"{surt(url)} 20120601120000 {json.dumps({'url': url})}\n"]
            return exchange.stream(
                line.encode() for line in (lines if "=domain" in exchange.path else own)
            )
        url = exchange.path.partition("id_/")[2]
        return exchange.answer(b"TOKEN-", headers=names(url))

    return stand_in(script)


@pytest.fixture
def web(stand_in):
    """A site or a proxy whose `pages` hold a body, a status, or a status and a Location."""
    pages = {}

    def script(exchange):
        page = pages.get(exchange.path, 404)
        match page(exchange) if callable(page) else page:
            case str(text):
                exchange.answer(text.encode())
            case int(status):
                exchange.answer(status=status)
            case (status, location):
                exchange.answer(status=status, headers=[("Location", location)])

    server = stand_in(script)
    server.pages = pages
    return server


def outcomes(server, origin):
    answers = [replay(server, f"{origin}/{path}") for path in ("staff/a", "news")]
    assert all(("TOKEN-" in answer.text) == (answer.status == 200) for answer in answers)
    return [answer.reason for answer in answers]


def test_live_files_redirects_and_the_www_fallback(site, archive, web):
    server = site("live", upstream=archive, proxy=web.url)
    for host, hops in (("five", 5), ("six", 6)):
        chain = [
            f"http://{host}.test/robots.txt",
            *(f"http://{host}{n}.test/r" for n in range(hops)),
        ]
        web.pages |= {here: (302, there) for here, there in itertools.pairwise(chain)} | {
            chain[-1]: STAFF
        }
    web.pages |= {
        "http://www.bare.test/robots.txt": STAFF,
        "http://other.test/robots.txt": STAFF,
        "http://forbidden.test/robots.txt": 403,
        "http://endless.test/robots.txt": lambda it: it.stream(
            itertools.chain([STAFF.encode()], itertools.repeat(b"#" * 9999))
        ),
    }
    for host in ("five", "bare", "www.other", "endless"):
        assert outcomes(server, f"http://{host}.test") == ["robots", None], host
    for host in ("six", "forbidden", "none"):
        assert outcomes(server, f"http://{host}.test") == [None, None], host
    assert {seen.headers["user-agent"] for seen in web.seen} == {"ia_archiver (waygate)"}


def test_live_over_https(site, archive, stopping, tmp_path, monkeypatch):
    authority = Authority(tmp_path)
    secure = stopping(StandIn(lambda it: it.answer(STAFF.encode()), authority.server_context()))
    origin = f"https://127.0.0.1:{secure.port}"
    assert (
        outcomes(site("live", upstream=archive, **LOOPBACK), origin) == ["robots-unavailable"] * 2
    )
    monkeypatch.setenv("SSL_CERT_FILE", str(authority.file))
    assert outcomes(site("live", upstream=archive, **LOOPBACK), origin) == ["robots", None]


def test_private_addresses_are_not_fetched_unless_configured(site, archive, web, stopping):
    web.pages["/robots.txt"] = STAFF
    for origin in (web.url, f"http://localhost:{web.port}"):
        assert outcomes(site("live", upstream=archive), origin) == ["robots-unavailable"] * 2
    assert web.seen == []
    server = site("live", upstream=archive, **LOOPBACK)
    assert outcomes(server, f"http://localhost:{web.port}") == ["robots", None]

    beyond = stopping(StandIn(lambda it: it.answer(STAFF.encode()), address="127.0.0.2"))
    web.pages["/robots.txt"] = (302, f"http://127.0.0.2:{beyond.port}/robots.txt")
    assert outcomes(server, web.url) == ["robots-unavailable"] * 2
    assert beyond.seen == []


@pytest.mark.parametrize(
    ("on_error", "failing", "slow", "gone"),
    [
        ("auto", "robots-unavailable", "robots-timeout", None),
        ("refuse", "robots-unavailable", "robots-timeout", "robots-unavailable"),
        ("allow", None, None, None),
    ],
)
def test_failures(site, archive, web, on_error, failing, slow, gone):
    server = site("live", upstream=archive, on_error=on_error, timeout="1s", **LOOPBACK)
    assert outcomes(server, f"http://127.0.0.1:{free_port()}") == [gone] * 2
    for page, reason in ((500, failing), (lambda _: time.sleep(3), slow)):
        web.pages["/robots.txt"] = page
        assert server.run("robots", "forget", "127.0.0.1").returncode == 0
        assert outcomes(server, web.url) == [reason] * 2
        if reason:
            answer = replay(server, f"{web.url}/news")
            assert_refused(answer, 503, reason)
            assert answer.headers["Retry-After"] == "30"


def test_a_stale_file_serves_while_it_is_fetched_and_while_that_fails(site, archive, web):
    server = site("live", upstream=archive, refresh="1ms", timeout="60s", **LOOPBACK)
    web.pages["/robots.txt"] = STAFF
    assert outcomes(server, web.url) == ["robots", None]
    gate = threading.Event()
    web.pages["/robots.txt"] = lambda _: gate.wait(60) and 500
    assert [outcomes(server, web.url) for _ in range(3)] == [["robots", None]] * 3
    gate.set()
    eventually(lambda: outcomes(server, web.url) and server.logged("cannot read robots.txt"))
    assert outcomes(server, web.url) == ["robots", None]
    web.pages["/robots.txt"] = ALL
    eventually(lambda: outcomes(server, web.url) == ["robots"] * 2)


def test_one_fetch_however_many_ask(site, archive, web):
    server = site("live", upstream=archive, **LOOPBACK)
    web.pages["/robots.txt"] = lambda _: eventually(lambda: len(archive.seen) >= 20) and STAFF
    with ThreadPoolExecutor(20) as pool:
        answers = list(pool.map(lambda n: replay(server, f"{web.url}/staff/{n}"), range(20)))
    assert {answer.reason for answer in answers} == {"robots"}
    assert len(web.seen) == 1


def test_the_cache_survives_restarts_and_its_own_damage(site, archive, web, stopping):
    first = site("live", upstream=archive, **LOOPBACK)
    web.pages["/robots.txt"] = STAFF
    assert outcomes(first, web.url) == ["robots", None]
    beside = stopping(Gateway(first.folder)).ready()
    assert outcomes(beside, web.url) == ["robots", None]
    assert beside.logged("doing without the robots.txt cache")
    beside.stop()

    web.pages["/robots.txt"] = ALL
    server = stopping(first.restarted())
    assert outcomes(server, web.url) == ["robots", None]
    assert server.run("robots", "forget", "elsewhere.test").returncode == 0
    assert outcomes(server, web.url) == ["robots", None]
    assert server.run("robots", "forget", web.url).returncode == 0
    assert outcomes(server, web.url) == ["robots"] * 2

    cache = first.folder / "data/robots"
    for damage in ("conf", "db", "."):
        server.stop()
        if damage == ".":
            shutil.rmtree(cache)
        (cache / damage).write_bytes(b"\xff" * 9999)
        server = stopping(server.restarted())
        assert outcomes(server, web.url) == ["robots"] * 2


def test_a_listing_looks_up_many_hosts_at_once_and_keeps_its_order(site, archive, stand_in):
    lock, under_way, most = threading.Lock(), set(), [0]

    def proxy(exchange):
        with lock:
            under_way.add(exchange)
            most[0] = max(most[0], len(under_way))
        eventually(lambda: most[0] >= 16)
        with lock:
            under_way.remove(exchange)
        number = int(urlsplit(exchange.path).hostname[1:5])
        exchange.answer(ALL.encode() if number % 3 == 0 else b"")

    server = site("live", upstream=archive, proxy=stand_in(proxy).url, rate=5000, timeout="60s")
    listing = server.get("/web/cdx?url=*.test&fl=url&output=text")
    assert listing.text.split() == [f"http://h{n:04}.test/" for n in range(1000) if n % 3]
    assert 16 <= most[0] <= 32
