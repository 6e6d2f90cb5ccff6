"""Rules that depend on who is asking."""

import pytest

from support.checks import assert_refused, assert_serves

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
