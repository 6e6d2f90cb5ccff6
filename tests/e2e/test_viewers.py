"""Rules that depend on who is asking."""

import base64
import json
import subprocess

import pytest

from support.checks import assert_refused, assert_serves
from support.client import eventually
from support.gateway import waygate, write_site
from support.standin import names

DOC = "http://site.test/doc"
TARGET = f"/web/2012id_/{DOC}"
OFFSITE = "url: site.test/doc, access: withhold, reason: location, except: [room, '2001:db8::/32']"


def assert_sees(server, sees, **request):
    listing = server.get("/web/cdx?url=site.test/*", **request)
    assert (f'"{DOC}"' in listing.text) == sees
    if sees:
        assert_serves(server.get(TARGET, **request), DOC, 2012)
    else:
        assert_refused(server.get(TARGET, **request), 403, "location")


def test_forwarded_addresses_count_only_through_trusted_proxies(gateway):
    server = gateway(
        OFFSITE,
        groups={"room": {"networks": ["192.0.2.0/24"]}},
        trusted_proxies=["127.0.0.2", "10.0.0.0/8"],
    )
    for source, forwarded, sees in [
        ("127.0.0.2", "192.0.2.7", True),
        ("127.0.0.2", "203.0.113.9, 192.0.2.7, 10.0.0.2", True),
        ("127.0.0.2", "::ffff:192.0.2.7", True),
        ("127.0.0.2", "2001:db8::7", True),
        ("127.0.0.2", "192.0.2.7, 203.0.113.9, 10.0.0.2", False),
        ("127.0.0.2", "2001:db9::7", False),
        ("127.0.0.1", "192.0.2.7", False),
    ]:
        assert_sees(server, sees, source=source, headers={"X-Forwarded-For": forwarded})
    assert_refused(
        server.get(TARGET, {"X-Forwarded-For": "unknown"}, source="127.0.0.2"), 400, None
    )


@pytest.mark.parametrize("listen", ["127.0.0.1:0", "[::ffff:127.0.0.1]:0"])
def test_the_peers_own_address_counts_mapped_or_not(gateway, listen):
    arguments = ["--listen", listen, "--admin-listen", "127.0.0.1:0"]
    server = gateway(OFFSITE, groups={"room": {"networks": ["127.0.0.3"]}}, arguments=arguments)
    assert_sees(server, True, source="127.0.0.3")
    assert_sees(server, False, source="127.0.0.4")


def test_an_ipv6_peer(gateway):
    arguments = ["--listen", "[::1]:0", "--admin-listen", "[::1]:0"]
    server = gateway(
        "url: site.test/doc, access: withhold, reason: location, who: ['::1']", arguments=arguments
    )
    server.address = "::1"
    assert_sees(server, False)
    server.set_rules("url: site.test/doc, access: withhold, who: ['::2', 127.0.0.1]")
    assert_sees(server, True)


def test_a_user_header_is_believed_only_from_a_trusted_proxy(gateway):
    server = gateway(
        OFFSITE,
        groups={"room": {"users": ["reader"]}},
        trusted_proxies=["127.0.0.2"],
        user_header="X-Pywb-ACL-User",
    )
    for source, user, sees in [
        ("127.0.0.2", "reader", True),
        ("127.0.0.2", "guest", False),
        ("127.0.0.1", "reader", False),
    ]:
        assert_sees(server, sees, source=source, headers={"X-Pywb-ACL-User": user})


def test_a_source_can_set_fields_for_all_its_rules(gateway):
    sources = [{"path": "offsite.txt", "except": ["127.0.0.3"], "reason": "location"}]
    server = gateway(web={"rules": sources}, files={"offsite.txt": "site.test/doc\n"})
    assert_sees(server, True, source="127.0.0.3")
    assert_sees(server, False)


def test_links_use_the_scheme_that_a_trusted_proxy_gives(gateway):
    server = gateway(trusted_proxies=["127.0.0.2"])
    for source, scheme in [("127.0.0.2", "https"), ("127.0.0.1", "http")]:
        for target in (TARGET, f"/web/timemap/link/{DOC}"):
            answer = server.get(target, {"X-Forwarded-Proto": "https"}, source=source)
            assert f"<{scheme}://archive.test/web/" in answer.headers["Link"]


def basic(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def new_token(name):
    return json.loads(waygate("token", name, "--json").stdout)


def test_tokens_count_as_bearer_and_as_openwaybacks_cookie(gateway):
    made = new_token("reader")
    hashed = waygate("token", "reader", "--stdin", stdin=made["token"] + "\n")
    assert hashed.stdout == f"tokens:\n  reader: {made['stored']}\n"
    server = gateway(
        OFFSITE,
        groups={"room": {"users": ["reader"]}},
        tokens={"reader": made["stored"], "guest": new_token("guest")["stored"]},
    )
    for secret, sees in [
        (made["token"], True),
        (made["stored"], False),
        (made["token"][:-1], False),
        ("", False),
    ]:
        assert_sees(server, sees, headers={"Authorization": f"bearer {secret}"})
        assert_sees(server, sees, headers={"Cookie": f"a=b; cdx_auth_token={secret}"})
    assert made["token"] not in server.log_file.read_text() + server.stdout.read_text()


def test_passwords_from_a_real_htpasswd_file(gateway):
    def line(flag, user):
        return subprocess.run(
            ["htpasswd", "-nb", flag, user, f"pä:ss {user}"],
            capture_output=True,
            text=True,
            check=True,
        ).stdout

    users = {"bcrypt": "-B", "md5": "-m", "sha1": "-s", "sha256": "-2", "sha512": "-5"}
    files = {"users": "".join(line(flag, user) for user, flag in users.items())}
    server = gateway(
        "url: site.test/doc, access: withhold, reason: location, except: [authenticated]",
        htpasswd="users",
        files=files,
    )
    assert_sees(server, False)
    for user in users:
        assert_sees(server, True, headers=basic(user, f"pä:ss {user}"))
        for headers in (
            basic(user, "wrong"),
            basic("nobody", f"pä:ss {user}"),
            {"Authorization": "Basic !"},
        ):
            assert_refused(server.get(TARGET, headers), 401, None)
    assert server.get("/_login").headers["WWW-Authenticate"].startswith("Basic realm=")
    assert (
        server.get("/_login", basic("md5", "pä:ss md5")).headers["Location"]
        == "http://archive.test/"
    )

    (server.folder / "users").write_text(line("-B", "other"))
    eventually(lambda: server.get(TARGET, basic("md5", "pä:ss md5")).status == 401)
    (server.folder / "users").write_text(line("-d", "old"))
    assert server.run("check").stderr.startswith("users:1: expected a name, a colon and a bcrypt")


def test_groups_from_a_trusted_proxy_bring_their_permissions(gateway):
    groups = {"room": {}, "curators": {"permissions": ["all-urls"]}}
    server = gateway(OFFSITE, groups=groups, trusted_proxies=["127.0.0.2"], group_header="X-Groups")
    for source, named, sees in [
        ("127.0.0.2", "a, room", True),
        ("127.0.0.2", "curators;b", True),
        ("127.0.0.2", "rooms", False),
        ("127.0.0.1", "room", False),
    ]:
        assert_sees(server, sees, source=source, headers={"X-Groups": named})


def test_no_credential_or_identity_header_reaches_the_upstream(gateway_for, stand_in, tmp_path):
    made, upstream = (
        new_token("reader"),
        stand_in(lambda exchange: exchange.answer(headers=names(DOC))),
    )
    identity = {
        "trusted_proxies": ["127.0.0.1"],
        "user_header": "X-User",
        "group_header": "X-Groups",
    }
    server = gateway_for(
        upstream,
        tokens={"reader": made["stored"]},
        web={"cookies": ["lang"], "pass": ["/help"]},
        **identity,
    )
    headers = {
        "Authorization": f"Bearer {made['token']}",
        "Cookie": f"cdx_auth_token={made['token']}; lang=fr",
        "X-User": "SECRET",
        "X-Groups": "SECRET",
        "X-Pywb-ACL-User": "SECRET",
    }
    for target in (TARGET, "/web/cdx?url=a.test", "/static/a.js", "/help"):
        server.get(target, headers)
    assert len(upstream.seen) >= 4
    assert not any(secret in repr(upstream.seen) for secret in ("SECRET", made["token"]))
    for web in (
        {"headers": ["Authorization"]},
        {"headers": ["X_User"]},
        {"cookies": ["cdx_auth_token"]},
    ):
        write_site(tmp_path, upstream.url, web=web, **identity)
        assert "cannot be forwarded" in waygate("check", cwd=tmp_path).stderr
