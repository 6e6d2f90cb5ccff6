"""The store under crashes, damage and a full disk, on SQLite and on PostgreSQL."""

import contextlib
import http.client
import itertools
import random
import resource
import signal
import sqlite3
import threading
import time

import pytest

from support.checks import assert_refused, assert_serves
from support.client import eventually
from support.gateway import Gateway, cannot_start, targets, waygate

DOC, NEWS = "http://site.test/doc", "http://site.test/news"


def replay(server, url=DOC):
    return server.get(f"/web/2012id_/{url}")


@pytest.mark.timeout(900)
def test_no_acknowledged_change_is_lost_to_200_kills(gateway, store, stopping):
    server, chance, numbers = gateway(store=store), random.Random(1), itertools.count()
    server.do("case", "open", "one", "--reason", "legal")
    acknowledged, in_doubt = [], []

    def write(server, has_begun):
        with contextlib.suppress(OSError, http.client.HTTPException):
            for number in numbers:
                pair = [f"http://kill.test/{number}/{half}" for half in "ab"]
                in_doubt.append(pair)
                has_begun.set()
                if server.api("cases/one/targets", targets(*pair)).status == 200:
                    acknowledged.append(in_doubt.pop())

    def allowed(pairs):
        decisions = server.decide([{"url": url} for pair in pairs for url in pair]).json[
            "decisions"
        ]
        return [
            (a["allowed"], b["allowed"])
            for a, b in zip(decisions[::2], decisions[1::2], strict=True)
        ]

    for _ in range(200):
        has_begun = threading.Event()
        writer = threading.Thread(target=write, args=(server, has_begun))
        writer.start()
        has_begun.wait()
        time.sleep(chance.uniform(0, 0.06))
        server.process.kill()
        writer.join()
        server = stopping(server.restarted())
        assert set(allowed(acknowledged[-3:])) <= {(False, False)}
    assert len(acknowledged) > 20 and set(allowed(acknowledged)) == {(False, False)}
    assert all(a == b for a, b in allowed(in_doubt))
    logged = sum(entry["action"] == "case.set" for entry in server.audit())
    assert server.api("cases/one").json["counts"]["restricted"] == 2 * logged


def test_100000_targets_are_set_all_or_nothing(gateway, store):
    lines = (
        "".join(f"http://many.test/{number}\n" for number in range(99_998)) + f"{DOC}\nother.test\n"
    )
    server = gateway(
        store=store, files={"good.txt": lines.encode("utf-16"), "bad.txt": f"{lines}http://x:y/\n"}
    )
    server.do("case", "open", "many", "--reason", "legal")
    command = ["case", "set", "many", "--state", "pending", "--from-file"]
    assert "bad.txt:100001" in server.run(*command, "bad.txt").stderr
    assert_serves(replay(server), DOC, 2012)
    assert server.do(*command, "good.txt") == "100000 targets now pending"
    for url in (DOC, "http://many.test/77777", "http://other.test/copy"):
        assert_refused(replay(server, url), 451, "legal")
    assert_serves(replay(server, NEWS.replace("news", "page")), "http://site.test/page", 2012)
    assert len(server.audit()[-1]["detail"]["targets"]) == 100_000
    assert server.api("cases/many").json["next_offset"] == 500


def altered(file):
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE targets SET value = 'http://site.test/dob'")


DAMAGE = {
    "deleted": (lambda file: file.unlink(), "it is missing"),
    "emptied": (lambda file: file.write_bytes(b""), "it is empty"),
    "cut": (lambda file: file.write_bytes(file.read_bytes()[:12_288]), "it is damaged"),
    "overwritten": (lambda file: file.write_bytes(b"x" * 9999), "it is damaged"),
    "zeroed": (
        lambda file: file.write_bytes(file.read_bytes()[:8192].ljust(file.stat().st_size, b"\0")),
        "it is damaged",
    ),
    "altered": (altered, "has been altered"),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_store_stops_everything_until_it_is_restored(gateway, stopping, kind):
    server = gateway()
    server.take_down("one", "--url", DOC)
    server.do("backup", "saved.jsonl")
    server.stop()
    damage, cause = DAMAGE[kind]
    damage(server.folder / "data/waygate.db")
    assert cause in cannot_start(server.folder)
    for command in (["explain", DOC], ["filter"]):
        result = waygate(*command, cwd=server.folder, stdin="")
        assert (result.returncode, result.stdout) == (
            1,
            "",
        ) and "cannot use the store" in result.stderr
    server.do("restore", "--force", "saved.jsonl")
    assert_refused(replay(stopping(server.restarted())), 451, "legal")


def test_a_store_from_a_newer_version_stops_start_up(gateway, store, postgres):
    server = gateway(store=store)
    server.stop()
    if store == "sqlite":
        with (
            contextlib.closing(sqlite3.connect(server.folder / "data/waygate.db")) as database,
            database,
        ):
            database.execute("UPDATE meta SET format = 99")
    else:
        postgres.sql(store, "UPDATE meta SET format = 99").check_returncode()
    assert "a newer version of Waygate wrote it: it has format 99" in cannot_start(server.folder)


def test_backup_and_restore_move_everything_to_either_engine(gateway, store):
    web = {"visibility": "embargoed", "until": "2099", "default": "block"}
    old = gateway(web=web)
    old.take_down("één", "--url", NEWS, opening=["--note", "two\nlines ☃"])
    old.do("link", "create")
    old.do("publish", DOC)
    old.do("release")
    saved = old.folder / "saved.jsonl"
    old.do("backup", saved)
    assert saved.stat().st_mode & 0o077 == 0
    assert "exists" in old.run("backup", saved).stderr

    new, text = gateway(web=web, store=store), saved.read_text()
    for content, cause in [
        (text.replace("site.test/news", "site.test/newt"), "has been altered"),
        (text[: text.rindex("{")], "cut short"),
        ("rules: []\n", "line 1: this is not a Waygate backup"),
    ]:
        (new.folder / "bad.jsonl").write_text(content)
        assert cause in new.run("restore", "bad.jsonl").stderr
    new.do("restore", saved)
    eventually(lambda: replay(new).status == 200)
    assert_refused(replay(new, NEWS), 451, "legal")
    for route in ("cases/%C3%A9%C3%A9n", "links", "publications"):
        assert new.api(route).json == old.api(route).json
    assert new.audit()[:-1] == old.audit()
    assert "give --force" in new.run("restore", saved).stderr


def test_an_empty_database_is_not_taken_for_the_store(gateway, postgres, stopping):
    server = gateway()
    server.take_down("one", "--url", DOC)
    server.do("backup", "saved.jsonl")
    server.stop()
    with open(server.folder / "waygate.yaml", "a") as config:
        config.write(f"store: {postgres.new_database()}\n")
    assert "its takedowns would be lost" in cannot_start(server.folder)
    server.do("restore", "saved.jsonl")
    assert_refused(replay(stopping(server.restarted())), 451, "legal")


def test_a_full_disk_acknowledges_nothing_and_loses_nothing(gateway, stopping):
    first = gateway(access_log="data/access.log")
    first.take_down("one", "--url", DOC)
    first.stop()
    server = stopping(
        Gateway(first.folder, preexec_fn=lambda: signal.signal(signal.SIGXFSZ, signal.SIG_IGN))
    ).ready()
    size = (server.folder / "data/waygate.db").stat().st_size
    resource.prlimit(
        server.process.pid, resource.RLIMIT_FSIZE, (size + 16_384, resource.RLIM_INFINITY)
    )
    many = targets(NEWS, *(f"http://full.test/{number}" for number in range(2000)))
    assert server.api("cases/one/targets", many).status == 503
    assert_refused(replay(server), 451, "legal")
    assert_serves(replay(server, NEWS.replace("news", "page")), "http://site.test/page", 2012)
    assert server.api("cases/one").json["counts"]["restricted"] == 1

    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    assert server.api("cases/one/targets", many).status == 200
    assert_refused(replay(stopping(server.restarted()), NEWS), 451, "legal")
