"""Several gateways on one PostgreSQL, which may crash or fall silent."""

import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date, timedelta

import pytest

from support.checks import assert_refused, assert_serves
from support.client import eventually
from support.gateway import cannot_start, on_port, targets, write_site
from support.pywb import free_port
from support.relay import Relay
from support.servers import Postgres, Varnish, is_hit

DOC, PAGE = "http://site.test/doc", "http://site.test/page"


def replay(server, url=DOC):
    return server.get(f"/web/2012id_/{url}")


def test_three_gateways_through_a_crash_of_postgresql(gateway, stopping, stand_in):
    database, hook = stopping(Postgres()), stand_in(lambda it: it.answer())
    web = {"shared_cache": {"webhook": hook.url}}
    url = database.new_database()
    servers = [gateway(store=url, store_grace="2s", web=web) for _ in range(3)]
    servers[0].take_down("one", "--url", DOC)
    eventually(lambda: all(replay(server).status == 451 for server in servers))
    eventually(lambda: servers[1].metrics()["purge_backlog",] == 0)
    # At once and after settling, and not by each gateway.
    assert len(hook.seen) == 2
    with ThreadPoolExecutor(3) as pool:
        opened = pool.map(
            lambda server: server.api("cases", {"slug": "race", "reason": "legal"}).status, servers
        )
    assert sorted(opened) == [200, 409, 409]

    database.crash()
    assert servers[1].api("cases/one/targets", targets(PAGE)).status == 503
    eventually(lambda: all(server.admin("/readyz").status == 503 for server in servers))
    for server in servers:
        assert_refused(replay(server), 451, "legal")
        assert replay(server, PAGE).status == 200
        assert server.metrics()["store_up",] == 0 and server.api("status").json["store_error"]
    assert "cannot use the store in PostgreSQL at 127.0.0.1" in cannot_start(servers[0].folder)
    servers[2].set_rules("domain: other.test, access: block")

    database.start()
    eventually(lambda: all(server.admin("/readyz").status == 200 for server in servers))
    assert servers[1].api("cases/one/targets", targets(PAGE)).status == 200
    eventually(lambda: all(replay(server, PAGE).status == 451 for server in servers))
    eventually(lambda: "test,other" in json.dumps(servers[0].audit()))
    eventually(
        lambda: (
            database.sql(
                url, "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'"
            ).stdout
            == "3\n"
        )
    )


def test_each_notice_has_one_sender(gateway, postgres, stand_in):
    events = []

    def hook(exchange):
        events.append(json.loads(exchange.rfile.read(int(exchange.headers["Content-Length"]))))
        exchange.answer()

    web = {
        "visibility": "embargoed",
        "until": str(date.today() + timedelta(days=3)),
        "notify": {"webhook": stand_in(hook).url},
    }
    url = postgres.new_database()
    with ThreadPoolExecutor(3) as pool:
        servers = list(pool.map(lambda _: gateway(store=url, web=web), range(3)))
    eventually(lambda: events)
    servers[1].do("release")
    eventually(lambda: all(replay(server).status == 200 for server in servers))
    eventually(
        lambda: [bool(it["confirmed"]) for it in servers[2].api("status").json["outbox"]] == [1, 1]
    )
    assert [event["event"] for event in events] == ["embargo-ending", "embargo-released"]


@pytest.mark.parametrize("during", ["a change", "a purge"])
def test_connections_that_fall_silent_are_replaced(gateway, postgres, stopping, stand_in, during):
    """As when the database fails over, or a firewall forgets them: nothing closes them."""
    relay, hook = stopping(Relay(postgres.port)), stand_in(lambda it: it.answer())
    url = relay.reroute(postgres.new_database())
    server = gateway(store=url, store_grace="2s", web={"shared_cache": {"webhook": hook.url}})
    server.do("case", "open", "one", "--reason", "legal")

    if during == "a change":
        relay.silenced_by = b"INSERT INTO targets"
        assert server.api("cases/one/targets", targets(PAGE)).status == 503
    else:
        relay.silenced_by = b"UPDATE outbox"
    server.set_rules(f"url: '{DOC}', access: block, reason: legal")
    eventually(lambda: server.admin("/readyz").status == 503)
    assert server.metrics()["store_up",] == 0
    assert server.api("cases/one/targets", targets(PAGE)).status == 503
    assert server.decide([{"url": PAGE}]).json["decisions"][0]["allowed"]
    assert_refused(replay(server), 451, "legal")
    assert_serves(replay(server, PAGE), PAGE, 2012)
    assert "no answer in time" in cannot_start(server.folder)

    relay.serve_new_connections()
    eventually(lambda: server.admin("/readyz").status == 200)
    assert server.api("cases/one/targets", targets(PAGE)).status == 200
    assert_refused(replay(server, PAGE), 451, "legal")
    eventually(lambda: hook.seen and server.metrics()["purge_backlog",] == 0)
    eventually(lambda: "reload" in [entry["action"] for entry in server.audit()])


def test_a_gateway_that_is_cut_off_leaves_nothing_in_the_cache(
    gateway, postgres, stopping, tmp_path
):
    relay, port, url = stopping(Relay(postgres.port)), free_port(), postgres.new_database()
    varnish = stopping(Varnish(tmp_path, port))
    web = {"shared_cache": {"varnish": varnish.url}}
    other = gateway(store=url, web=web)
    cut_off = gateway(
        store=relay.reroute(url),
        web=web,
        arguments=on_port(port),
    )
    eventually(lambda: replay(cut_off).headers["Surrogate-Key"])
    eventually(lambda: len(other.audit()) == 2 and other.metrics()["purge_backlog",] == 0)
    relay.is_silent.set()
    other.take_down("one", "--url", DOC)
    eventually(lambda: other.metrics()["purge_backlog",] == 0)
    assert_serves(replay(varnish), DOC, 2012)

    relay.serve_new_connections()
    eventually(lambda: replay(cut_off).status == 451)
    assert_refused(replay(varnish), 451, "legal")
    eventually(lambda: is_hit(replay(varnish, PAGE)))


def test_a_gateway_that_stops_with_older_rules_purges_what_it_cached(
    gateway, postgres, stopping, tmp_path
):
    """As in a rolling replacement, where only the first new gateway's start purges."""
    port, url = free_port(), postgres.new_database()
    varnish = stopping(Varnish(tmp_path, port))
    site = {"store": url, "web": {"shared_cache": {"varnish": varnish.url}}}
    rule, fronted = f"url: '{DOC}', access: block, reason: legal", on_port(port)

    def settle(server, starts):
        eventually(lambda: len(server.audit()) == starts and not server.metrics()["purge_backlog",])

    old = gateway(arguments=fronted, **site)
    settle(old, 1)
    first = gateway(rule, **site)
    settle(first, 2)
    eventually(lambda: is_hit(replay(varnish)))
    old.stop()
    second = gateway(rule, arguments=fronted, **site)
    settle(second, 3)
    assert_refused(replay(varnish), 451, "legal")

    eventually(lambda: is_hit(replay(varnish, PAGE)))
    first.stop()
    settle(second, 3)
    assert is_hit(replay(varnish, PAGE))


def test_a_database_that_cannot_be_used_is_named_without_its_password(postgres, tmp_path):
    url = postgres.url("none").replace("waygate@", "waygate:secret@")
    write_site(tmp_path, "http://127.0.0.1:1", store=url)
    assert cannot_start(tmp_path) == (
        f"waygate: cannot use the store in PostgreSQL at 127.0.0.1:{postgres.port}/none: "
        'database "none" does not exist\n'
    )
