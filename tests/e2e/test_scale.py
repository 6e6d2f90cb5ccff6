"""Long answers: what they cost in rows read and memory held."""

import itertools
import json

import pytest

from support.checks import assert_serves
from support.pywb import Pywb

BUSY = "http://site.test/endless"


def cdxj(number):
    return f'test,site)/p{number // 50:07} 2012060112{number % 50:02}00 {{"url": "http://site.test/p{number // 50:07}", "digest": "{number}"}}\n'


def test_memory_stays_flat_under_a_slow_client(gateway_for, stand_in):
    total, batch, sent = 400_000, 1000, [0]

    def rows():
        for start in range(0, total, batch):
            sent[0] = start
            yield "".join(map(cdxj, range(start, start + batch))).encode()

    upstream = stand_in(
        lambda exchange: (
            exchange.answer(status=500) if "probe" in exchange.path else exchange.stream(rows())
        )
    )
    server = gateway_for(upstream, "surt: '*', access: exclude, captured: '2012-06-01 12:07'")
    before = server.peak_memory()
    connection = server.open("/web/cdx?url=site.test/*&limit=0")
    count = 0
    for count, _ in enumerate(connection.getresponse(), 1):
        assert sent[0] < count + 250_000
    connection.close()
    assert count == total // 50 * 49
    assert server.peak_memory() - before < 20 << 20


def test_an_option_that_must_hold_too_many_rows_is_refused(gateway_for, stand_in):
    rows = (
        "".join(map(cdxj, range(start, start + 1000))).encode()
        for start in itertools.count(0, 1000)
    )
    upstream = stand_in(
        lambda exchange: (
            exchange.answer(status=500)
            if "probe" in exchange.path
            else exchange.stream(itertools.islice(rows, 300))
        )
    )
    answer = gateway_for(upstream).get(
        "/web/cdx?url=site.test/*&collapseTime=14&sort=reverse&limit=999999"
    )
    assert (answer.status, "over 200000 rows" in answer.text) == (400, True)


@pytest.fixture
def busy(collection, tmp_path, stopping):
    """Real pywb with 100,100 captures of one URL, a minute apart from 2012 on."""
    server = Pywb(tmp_path / "pywb", collection)
    days = [f"2012{month:02}{day:02}" for month in (1, 2, 3) for day in range(1, 29)]
    times = [
        f"{day}{hour:02}{minute:02}00" for day in days for hour in range(24) for minute in range(60)
    ][:100_100]
    server.index.write_text(
        "".join(f"test,site)/endless {time} {json.dumps({'url': BUSY})}\n" for time in times)
    )
    return stopping(server).ready(), times


def test_a_url_with_100000_captures(gateway_for, busy):
    pywb, times = busy
    server = gateway_for(
        pywb,
        "domain: site.test, access: exclude, captured: [{to: '2012-01-01 00:09'}, '2012-02-10 12:00']",
    )

    def ask(options):
        before = len(pywb.log.read_text().splitlines())
        found = server.get(f"/web/cdx?url={BUSY}&fl=timestamp&output=text&{options}").text.split()
        served = [
            line
            for line in pywb.log.read_text().splitlines()[before:]
            if "/web/cdx?" in line and "probe" not in line
        ]
        return found, sum(int(line.split('" 200 ')[1].split()[0]) for line in served)

    for options, wanted in [
        ("limit=1", times[10]),
        ("closest=20120210120010&limit=1", "20120210120100"),
    ]:
        found, bytes_read = ask(options)
        assert found == [wanted]
        assert bytes_read < 20_000
    # pywb's default limit counts visible rows only.
    assert ask("")[0] == [time for time in times[10:] if time != "20120210120000"][:100_000]


def test_a_replay_that_passes_over_a_capture_costs_one_extra_request_and_then_none(
    gateway_for, pywb, stand_in
):
    def relay(exchange):
        answer = pywb.get(exchange.path)
        own = ("content-length", "transfer-encoding")
        exchange.answer(
            answer.body,
            answer.status,
            [pair for pair in answer.headers.items() if pair[0].lower() not in own],
        )

    upstream, news = stand_in(relay), "http://site.test/news"
    server = gateway_for(upstream, f"url: '{news}', access: exclude, captured: 2012")

    def requests(time, year):
        upstream.seen.clear()
        assert_serves(server.get(f"/web/{time}id_/{news}"), news, year)
        return sum("-probe" not in seen.target for seen in upstream.seen)

    assert [requests(2016, 2016), requests(2012, 2014), requests(2012, 2014)] == [1, 2, 1]
    # Nothing says beforehand that the capture nearest to this time is hidden.
    assert [requests(201301, 2014), requests(201301, 2014)] == [3, 1]
    server.set_rules()
    assert requests(2012, 2012) == 1
