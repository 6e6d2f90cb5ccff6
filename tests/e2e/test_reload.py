"""Editing files under a running gateway. The upstream is a stand-in, to keep requests cheap."""

import contextlib
import signal
import stat
import threading
import time

import pytest
import yaml

from support.client import eventually
from support.gateway import ANY_PORT, Gateway, rules_text, waygate, write_site
from support.standin import names

# Longer than the gateway takes to put a change in force, so one that it would apply has shown.
SETTLED = 2.5


def block(*hosts):
    return rules_text(*(f"domain: {host}.test, access: block" for host in hosts))


def listing(count):
    return "".join(f"host{number}.test\n" for number in range(count))


def status(server, host):
    answer = server.get(f"/web/2012id_/http://{host}.test/")
    assert (answer.text == "TOKEN-capture") == (answer.status == 200)
    return answer.status


@contextlib.contextmanager
def always(server, host, wanted):
    """Asks for a host all the while, and fails if any answer is not the one wanted."""
    seen, done = [], threading.Event()

    def ask():
        while not done.wait(0.005):
            try:
                seen.append(status(server, host))
            except (OSError, AssertionError) as error:
                seen.append(repr(error))

    asker = threading.Thread(target=ask)
    asker.start()
    try:
        yield
    finally:
        done.set()
        asker.join()
    assert set(seen) == {wanted}


@pytest.fixture
def upstream(stand_in):
    return stand_in(
        lambda exchange: exchange.answer(
            b"TOKEN-capture", headers=names(exchange.path.split("id_/")[-1])
        )
    )


@pytest.fixture(params=["events", "polling"])
def server(gateway_for, upstream, request):
    return gateway_for(
        upstream,
        files={"rules/main.yaml": block("a", "kept")},
        file_events=request.param == "events",
    )


def test_every_way_of_editing_is_picked_up_and_no_request_is_dropped(server):
    rules = server.folder / "rules"
    with always(server, "kept", 403), always(server, "free", 200):
        server.rules.write_text(block("b", "kept"))
        eventually(lambda: (status(server, "a"), status(server, "b")) == (200, 403))

        (server.folder / "draft").write_text(block("c", "kept"))
        (server.folder / "draft").replace(server.rules)
        eventually(lambda: (status(server, "b"), status(server, "c")) == (200, 403))

        (rules / "more").mkdir()
        (rules / "more/new.txt").write_text("d.test\n")
        eventually(lambda: status(server, "d") == 403)
        assert server.admin("/readyz").json == {
            "status": "ready",
            "rules": 3,
            "reload": "current",
            "store": "up",
        }

        (rules / "more/new.txt").unlink()
        eventually(lambda: status(server, "d") == 200)

        # As Vim saves: the old file moves aside before the new one exists.
        server.rules.rename(rules / "main.yaml~")
        time.sleep(0.3)
        server.rules.write_text(block("e", "kept"))
        eventually(lambda: (status(server, "c"), status(server, "e")) == (200, 403))


def test_a_swapped_link_is_followed(tmp_path, upstream, stopping):
    # The layout of a Kubernetes ConfigMap.
    folder, rules = tmp_path / "site", tmp_path / "site/rules"
    write_site(
        folder, upstream.url, files={"rules/..1/a.yaml": block("a"), "rules/..2/a.yaml": block("b")}
    )
    (rules / "..data").symlink_to("..1")
    (rules / "a.yaml").symlink_to("..data/a.yaml")
    server = stopping(Gateway(folder)).ready()
    assert status(server, "a") == 403
    (rules / "..next").symlink_to("..2")
    (rules / "..next").replace(rules / "..data")
    eventually(lambda: (status(server, "a"), status(server, "b")) == (200, 403))
    assert server.logged("check this") == []


def test_the_config_is_reloaded_too(server):
    path = server.folder / "waygate.yaml"
    config = yaml.safe_load(path.read_text())
    config["collections"]["web"]["default"] = "block"
    config["threads"] = 7
    path.write_text(yaml.safe_dump(config))
    eventually(lambda: status(server, "free") == 451)
    eventually(lambda: server.logged("settings of the process have changed"))


def test_sighup_reads_everything_again(server):
    server.process.send_signal(signal.SIGHUP)
    assert eventually(lambda: server.logged("reloaded"))[0]["rules"] == 2
    assert status(server, "a") == 403


@pytest.mark.parametrize("first_part", ["", block("b")], ids=["truncated", "valid so far"])
def test_a_file_being_written_lifts_nothing(server, first_part):
    with always(server, "kept", 403):
        with open(server.rules, "w") as file:
            file.write(first_part)
            file.flush()
            eventually(lambda: server.state == "waiting")
            server.process.send_signal(signal.SIGHUP)
            time.sleep(SETTLED)
            assert status(server, "a") == 403
            file.write(block("b", "kept").removeprefix(first_part))
        eventually(lambda: (status(server, "a"), status(server, "b")) == (200, 403))


def test_a_file_written_in_many_short_bursts_lifts_nothing(server):
    with always(server, "kept", 403):
        server.rules.write_text("")
        for line in block(*"bcdefghijklm", "kept").splitlines(keepends=True):
            time.sleep(0.15)
            with open(server.rules, "a") as file:
                file.write(line)
        eventually(lambda: status(server, "a") == 200)


def test_a_file_left_cut_inside_a_line_is_held(gateway_for, upstream):
    server = gateway_for(upstream, files={"rules/list.txt": "a.test\nb.test\nkept.test\n"})
    with always(server, "kept", 403):
        (server.folder / "rules/list.txt").write_text("a.test\nb.te")
        eventually(lambda: server.state == "held")
    (server.folder / "rules/list.txt").write_text("a.test\nb.test")
    eventually(lambda: status(server, "kept") == 200)


def test_start_up_waits_for_a_file_being_written(tmp_path, upstream, stopping):
    write_site(tmp_path / "site", upstream.url)
    with open(tmp_path / "site/rules/list.txt", "w") as file:
        print("a.test", file=file, flush=True)
        server = stopping(Gateway(tmp_path / "site"))
        time.sleep(1)
        assert server.logged("serving") == []
        print("b.test", file=file)
    assert status(server.ready(), "b") == 403


def test_a_bad_edit_keeps_the_last_good_rules(server):
    with always(server, "a", 403):
        server.rules.write_text(
            rules_text("domain: b.test, access: block", "domain: c.test, acces: block")
        )
        (error,) = eventually(lambda: server.logged("cannot load"))
        assert (error["place"], error["cause"], error["hint"]) == (
            "rules/main.yaml:3",
            "unknown field `acces`",
            "did you mean `access`?",
        )
        eventually(lambda: server.state == "failed")
        assert server.admin("/readyz").status == server.admin("/healthz").status == 200
        assert status(server, "b") == 200
        result = server.run("reload", "--force")
        assert (result.returncode, result.stderr.splitlines()[0]) == (
            1,
            "rules/main.yaml:3: unknown field `acces`",
        )

        (server.folder / "rules").rename(server.folder / "gone")
        eventually(lambda: server.logged("cannot load")[-1]["cause"] == "no such file or folder")
    (server.folder / "gone/main.yaml").write_text(block("b"))
    (server.folder / "gone").rename(server.folder / "rules")
    eventually(lambda: server.state == "current")
    assert (status(server, "a"), status(server, "b")) == (200, 403)


def test_a_bad_file_or_a_missing_path_stops_start_up(tmp_path, upstream):
    write_site(tmp_path, upstream.url, ["domain: a.test"])
    for rules, message in [
        ("rules", "rules/main.yaml:2: `access` is missing"),
        ("lost", "lost: no such file or folder"),
    ]:
        result = waygate(
            "serve", "--upstream", upstream.url, "--rules", rules, *ANY_PORT, cwd=tmp_path
        )
        assert (result.returncode, result.stderr.splitlines()[0]) == (1, message)


def test_leftovers_are_ignored_and_other_unread_files_are_warned_of(gateway_for, upstream):
    leftovers = [
        "main.yaml~",
        ".main.yaml.swp",
        "#main.yaml#",
        ".#main.yaml",
        "main.yaml.bak",
        "4913",
        "~$list.txt",
    ]
    unread = [".hidden.yaml", "list.yaml.disabled", "orders.docx"]
    server = gateway_for(
        upstream, files={f"rules/{name}": block("a") for name in leftovers + unread}
    )
    assert status(server, "a") == 200
    assert [event["place"] for event in server.logged("check this")] == [
        f"rules/{name}" for name in unread
    ]


@pytest.mark.parametrize("loss", ["shrinks", "is deleted", "leaves the config"])
def test_a_great_loss_is_held_until_forced(gateway_for, upstream, loss):
    files = {
        "more/list.txt": listing(101),
        "more/bigger.txt": listing(300).replace("host", "other"),
    }
    server = gateway_for(upstream, files=files, web={"rules": ["rules", "more"]})
    with always(server, "host100", 403):
        if loss == "shrinks":
            (server.folder / "more/list.txt").write_text(listing(50))
        elif loss == "is deleted":
            (server.folder / "more/list.txt").unlink()
        else:
            write_site(server.folder, upstream.url)
        eventually(lambda: server.state == "held")
        assert (
            "waygate reload --force" in eventually(lambda: server.logged("reload held"))[0]["hint"]
        )
        server.process.send_signal(signal.SIGHUP)
        result = server.run("reload")
        assert result.returncode == 1
        assert "would go from" in result.stderr
        assert server.admin("/reload?force=true", method="POST").status == 401
    assert server.run("reload", "--force").stdout.startswith("reloaded: ")
    assert (status(server, "host100"), server.state) == (200, "current")


def test_lesser_losses_and_renames_are_not_held(gateway_for, upstream):
    files = {
        "rules/long.txt": listing(200),
        "rules/short.txt": listing(100).replace("host", "other"),
    }
    server = gateway_for(upstream, files=files)
    rules = server.folder / "rules"
    (rules / "long.txt").rename(rules / "renamed.txt")
    eventually(lambda: server.logged("reloaded"))
    (rules / "short.txt").write_text("")
    eventually(lambda: status(server, "other0") == 200)
    (rules / "renamed.txt").write_text(listing(100))
    eventually(lambda: status(server, "host199") == 200)


def test_reload_finds_a_gateway_that_has_no_config(gateway_for, upstream):
    server = gateway_for(
        upstream, arguments=["--upstream", upstream.url, "--rules", "rules", *ANY_PORT]
    )
    (server.folder / "waygate.yaml").unlink()
    server.set_rules("domain: a.test, access: block")
    assert status(server, "a") == 403
    token = server.log_file.parent / "state/waygate/admin.token"
    assert stat.S_IMODE(token.stat().st_mode) == 0o600
