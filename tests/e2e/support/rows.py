"""A made-up index for the stand-ins, and random rules with the rows that they hide."""

import random
from dataclasses import dataclass

from surt import surt

FIELDS = [
    "urlkey",
    "timestamp",
    "original",
    "mimetype",
    "statuscode",
    "digest",
    "redirect",
    "robotflags",
    "length",
    "offset",
    "filename",
]
HOSTS = ["site.test", "news.site.test", "other.test", "site-shop.test"]
PATHS = ["", "doc", "doc/part", "documents", "news", "news?page=2", "a&b"]


def make_rows(seed=1):
    chance, rows = random.Random(seed), []
    for url in (f"http://{host}/{path}" for host in HOSTS for path in PATHS):
        times = {
            f"{chance.randint(2010, 2018)}06{chance.randint(1, 2):02}{chance.choice(['09', '15'])}0000"
            for _ in range(chance.randint(1, 9))
        }
        # Two captures in one second try the places where an answer is taken up.
        for time in sorted(times) + sorted(times)[:1] * (chance.random() < 0.3):
            mime, status = chance.choice(
                [("text/html", "200")] * 3
                + [("warc/revisit", "-"), ("image/png", "404"), ("text/html", "301")]
            )
            values = [
                surt(url),
                time,
                url,
                mime,
                status,
                chance.choice("ABC") * 32,
                url if status == "301" else "-",
                "-",
            ]
            values += [
                str(chance.randint(100, 999)),
                str(len(rows) * 1000),
                chance.choice(["crawl-1.warc.gz", "deposit-2.warc.gz"]),
            ]
            rows.append(dict(zip(FIELDS, values, strict=True)))
    return sorted(rows, key=lambda row: (row["urlkey"], row["timestamp"]))


@dataclass
class Hiding:
    """Exclusions, as rules and as a test of a row that owes nothing to the gateway."""

    rules: list
    tests: list

    def hides(self, url, timestamp, mime, digest):
        host, _, path = url.partition("://")[2].partition("/")
        return any(
            test(host.removeprefix("www."), f"/{path}", int(timestamp[:4]), mime, digest)
            for test in self.tests
        )


def random_hiding(chance, hosts, paths, digests):
    def one():
        host, path, year = (
            chance.choice(hosts),
            "/" + chance.choice(paths),
            chance.randint(2010, 2018),
        )
        page, digest = path.partition("?")[0].rstrip("/"), chance.choice(digests)
        selector, covers = chance.choice(
            [
                (f"domain: {host}", lambda h, p, d: f".{h.partition(':')[0]}".endswith(f".{host}")),
                (
                    f"under: '{host}{page}'",
                    lambda h, p, d: (
                        h == host and (p.partition("?")[0] + "/").startswith(page + "/")
                    ),
                ),
                (
                    f"url: '{host}{path}'",
                    lambda h, p, d: h == host and p.rstrip("/") == path.rstrip("/"),
                ),
                (f"digest: {digest}", lambda h, p, d: d == digest),
            ]
        )
        condition, holds = chance.choice(
            [
                ("", lambda y, m: True),
                (f", captured: {{to: {year}}}", lambda y, m: y <= year),
                (f", captured: {{from: {year}}}", lambda y, m: y >= year),
                (f", captured: [{year}, {year + 2}]", lambda y, m: y in (year, year + 2)),
                (", where: {mime: 'text/*'}", lambda y, m: m.startswith("text/")),
            ]
        )
        return (
            f"{selector}, access: exclude{condition}",
            lambda h, p, y, m, d: covers(h, p, d) and holds(y, m),
        )

    return Hiding(*map(list, zip(*(one() for _ in range(chance.randint(1, 4))), strict=True)))


def hide_some(chance, rows):
    """Random rules, and the rows that they leave."""
    hiding = random_hiding(chance, HOSTS, PATHS, ["A" * 32])
    return hiding.rules, [
        row
        for row in rows
        if not hiding.hides(row["original"], row["timestamp"], row["mimetype"], row["digest"])
    ]


def random_query(chance, *choices):
    """One parameter string from each list of choices; a list that starts with "" may give none."""
    return "&".join(
        filter(
            None,
            (
                chance.choice(options) if options[0] or chance.random() < 0.3 else ""
                for options in choices
            ),
        )
    )
