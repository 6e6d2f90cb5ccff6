"""`waygate surt` against the installed `surt` package."""

import random
import socket
import sys
import unicodedata

import pytest
import surt

from support.gateway import waygate

HEX = "0123456789abcdefABCDEF0123456789"
ASP = "abcdefghijklmnopqrstuvwx"
SCHEMES = ["http://"] * 6 + [
    "https://",
    "HTTP://",
    "ftp://",
    "",
    "//",
    "http:/",
    "http:",
    "http:////",
    "https://http://",
    "httpx:",
    "dns:",
    "dns://",
    "urn:x:",
    "mailto:",
    "filedesc://",
    " http://",
    "a.b+c:",
    "screenshot:http://",
]
USERS = [""] * 12 + ["u@", "u:p@", "u@v@", "a\\@", "[@"]
LABELS = [
    "example",
    "com",
    "org",
    "A",
    "www",
    "www2",
    "WWW",
    "wwwx",
    "",
    "1",
    "0",
    "08",
    "010",
    "192",
    "255",
    "256",
    "513",
    "65536",
    "3221225985",
    "99999999999999999999",
    "0x7f",
    "bücher",
    "faß",
    "ＡＢ",
    "。",
    "日本",
    "אב",
    "אa",
    "İ",
    "😀",
    "\u00ad",
    "\u200d",
    "xn--é",
    "%41",
    "%2e",
    "%C3%BC",
    "%FF",
    "%0a",
    "a b",
    "a_b",
    "a,b",
    "a)b",
    "x" * 64,
    "é" * 60,
    "[::1]",
    "[2001:DB8::1%eth0]",
]
PORTS = [""] * 12 + [":80", ":443", ":8080", ":0", ":", "::", ":0080", ":65536", ":x", ":-1", ":٨٠"]
SEGMENTS = [
    "a",
    "B",
    "",
    ".",
    "..",
    "...",
    "%2e",
    "%2E%2e",
    "%2F",
    "%252561",
    "%",
    "%z",
    "%%34%31",
    "%3F",
    "%23",
    "%00",
    "%7f",
    "é",
    "%E9",
    "a b",
    "\\",
    "~",
    "|",
    "^",
    "\t",
    ";jsessionid=" + HEX,
    f"(S({ASP}))",
    f"(a({ASP})F({ASP}))",
    f"({ASP})",
    "p.aspx",
    "P.ASPX",
]
ARGUMENTS = [
    "a=1",
    "b=2",
    "B=1",
    "a",
    "a=",
    "a-b=2",
    "a=1=2",
    "",
    "=",
    "%7a=1",
    "x=%26a%3D1",
    "x=a+b",
    "é=%C3%A9",
    "?",
    "/..",
    f"jsessionid={HEX}",
    f"PHPSESSID={HEX}",
    f"sid={HEX}",
    f"newsid={HEX}",
    f"sid={HEX}0",
    f"ASPSESSIONIDABCDEFGH={ASP}",
    "cfid=1&cftoken=2",
    "CFID=1",
    "cftoken=",
]
ENDS = [""] * 8 + ["#", "#a?b", "?", " ", "\x0b", "\r "]


@pytest.fixture(autouse=True)
def no_name_server(monkeypatch):
    """`surt` hands numeric hosts to the resolver, which would look up those it cannot read."""

    def numeric_only(host):
        try:
            if host != host.strip():
                raise OSError
            return host, [], [socket.inet_ntoa(socket.inet_aton(host.decode()))]
        except OSError:
            raise socket.gaierror from None

    monkeypatch.setattr(socket, "gethostbyname_ex", numeric_only)


def reference(url):
    try:
        return surt.surt(url)
    except (ValueError, AttributeError):
        return b"-"


def differences(urls):
    keys = waygate("surt", stdin=b"".join(url + b"\n" for url in urls)).stdout.split(b"\n")[:-1]
    return [
        (url, key, reference(url))
        for url, key in zip(urls, keys, strict=True)
        if key != reference(url)
    ]


def generate(chance):
    def some(parts, separator, most):
        return separator.join(chance.choices(parts, k=chance.randint(0, most)))

    url = (
        chance.choice(SCHEMES) + chance.choice(USERS) + some(LABELS, ".", 4) + chance.choice(PORTS)
    )
    url += chance.choice(["", "/", "/", "/"]) + some(SEGMENTS, "/", 5)
    if chance.random() < 0.5:
        url += "?" + some(ARGUMENTS, "&", 4)
    url = bytearray((url + chance.choice(ENDS)).encode())
    if url and chance.random() < 0.2 and not url.startswith(b"filedesc"):
        url[chance.randrange(len(url))] = chance.choice(b":/?#@[]%.&= \\\xff\x00\x7f")
    # A carriage return at the end would be part of the line end.
    return bytes(url).rstrip(b"\r")


def test_generated_urls_get_the_reference_keys():
    chance = random.Random(1)
    assert differences([generate(chance) for _ in range(100_000)])[:10] == []


def test_numeric_hosts_get_the_reference_keys():
    chance = random.Random(2)
    numbers = [
        "0",
        "00",
        "1",
        "7",
        "08",
        "9",
        "010",
        "0377",
        "0400",
        "255",
        "256",
        "65535",
        "65536",
        "16777215",
        "16777216",
        "4294967296",
    ]
    hosts = (".".join(chance.choices(numbers, k=chance.randint(1, 5))) for _ in range(20_000))
    assert differences([f"http://{host}/".encode() for host in hosts])[:10] == []


def test_every_character_in_a_host_gets_the_reference_key():
    assigned = [
        c
        for c in map(chr, range(0x80, sys.maxunicode + 1))
        if unicodedata.category(c) not in ("Cn", "Cs", "Co")
    ]
    # Ideographs and syllables are many and all alike.
    chosen = [
        c
        for n, c in enumerate(assigned)
        if n % 50 == 0 or not unicodedata.name(c, "").startswith(("CJK UNIFIED", "HANGUL SYLLABLE"))
    ]
    urls = [f"http://{label}.test/".encode() for c in chosen for label in (f"a{c}", f"א{c}א")]
    found = differences(urls)
    assert found[:10] == [], len(found)


def test_one_key_a_line_whatever_the_input():
    result = waygate(
        "surt", stdin="\ufeffhttp://WWW.Example.org/A/\r\n\nhttp://a.test:x/\nlast.test"
    )
    assert (result.returncode, result.stdout) == (0, "org,example)/a\n-\n-\ntest,last)/\n")
    assert waygate("surt", "--json", "a.test").stdout == '{"url":"a.test","key":"test,a)/"}\n'
