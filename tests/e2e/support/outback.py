"""A stand-in for OutbackCDX, which no registry offers: its query API and XML protocol."""

import itertools
import json
import re
import time
from urllib.parse import parse_qs, unquote_plus
from xml.sax.saxutils import escape

from surt import surt

from support.openwayback import seconds
from support.standin import StandIn

DEFAULT = "urlkey,timestamp,url,mime,status,digest,redirecturl,robotflags,length,offset,filename"
SYNONYMS = {
    "url": "original",
    "mime": "mimetype",
    "status": "statuscode",
    "redirecturl": "redirect",
}
ELEMENTS = {
    "compressedoffset": "offset",
    "compressedendoffset": "length",
    "mimetype": "mime",
    "file": "filename",
    "redirecturl": "redirecturl",
    "urlkey": "urlkey",
    "digest": "digest",
    "httpresponsecode": "status",
    "robotflags": "robotflags",
    "url": "url",
    "capturedate": "timestamp",
}


def field(row, name):
    name = SYNONYMS.get(name, name)
    if name == "range":
        return f"bytes={row['offset']}-{int(row['offset']) + int(row['length']) - 1}"
    if name in ("timestamp", "statuscode", "length", "offset"):
        return int(row[name].replace("-", "0"))
    return row.get(name, "-" if name == "originalFilename" else None)


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def key_of(url):
    return surt(re.sub(";jsessionid=[^?]*", "", url if "://" in url else f"http://{url}"))


class Outback(StandIn):
    kind = "outbackcdx"

    def __init__(self, rows, cap=None, aliases=None, fourteen=False):
        self.rows, self.cap, self.aliases = rows, cap, aliases or {}
        self.default = DEFAULT + ",originalLength,originalOffset,originalFilename" * fourteen
        super().__init__(self.route)

    def route(self, exchange):
        path, _, query = exchange.path.partition("?")
        params = parse_qs(query, keep_blank_values=True)
        if path != "/web" or not params or exchange.command != "GET":
            return exchange.answer(b"TOKEN-private route")
        single = {name: values[0] for name, values in params.items()}
        if "q" in params:
            return exchange.answer(
                self.xml(single).encode(),
                headers=[("Content-Type", "application/xml;charset=UTF-8")],
            )
        key, rows = self.scan(single)
        rows = [row for row in rows if all(passes(row, spec) for spec in params.get("filter", []))]
        if spec := single.get("collapse"):
            rows = [group[0] for group in groups(rows, spec)]
        if single.get("omitSelfRedirects") == "true":
            rows = [row for row in rows if row["redirect"] != row["original"]]
        if (spec := single.get("collapseToLast")) and "collapse" not in single:
            rows = [group[-1] for group in groups(rows, spec)]
        media_type, body = self.write(rows[: max(0, int(single.get("limit", len(rows))))], single)
        exchange.answer(
            body.encode(),
            headers=[
                ("Content-Type", media_type),
                ("Access-Control-Allow-Origin", "*"),
                ("outbackcdx-urlkey", key),
            ],
        )

    def scan(self, params):
        url, match = params.get("url", ""), params.get("matchType", "default").lower()
        if match == "default":
            match = "prefix" if url.endswith("*") else "domain" if url.startswith("*.") else "exact"
            url = url.removesuffix("*").removeprefix("*.")
        key = params.get("urlkey") or key_of(url)
        key += "/" * (match == "prefix" and url.endswith("/") and not key.endswith("/"))
        host = key.split(")/")[0]
        holds = {
            "exact": lambda own: own == self.aliases.get(key, key),
            "prefix": lambda own: own.startswith(key),
            "host": lambda own: own.startswith(f"{host})/"),
            "domain": lambda own: host <= own < f"{host}-",
            "range": lambda own: own >= key,
        }[match]
        first, last = params.get("from", "").ljust(14, "0"), params.get("to", "").ljust(14, "9")
        rows = [
            row for row in self.rows if holds(row["urlkey"]) and first <= row["timestamp"] <= last
        ]
        if params.get("sort") == "reverse":
            rows.reverse()
        elif params.get("sort") == "closest" and params.get("closest"):
            target = params["closest"]
            later = [row for row in rows if row["timestamp"] >= target][: self.cap]
            earlier = [row for row in reversed(rows) if row["timestamp"] < target][: self.cap]
            return key, sorted(
                later + earlier, key=lambda row: abs(seconds(row["timestamp"]) - seconds(target))
            )
        return key, rows[: self.cap]

    def write(self, rows, params):
        names = params.get("fl", self.default).split(",")
        table = [{name: field(row, name) for name in names} for row in rows]
        present = [
            {name: value for name, value in line.items() if value not in (None, "-")}
            for line in table
        ]
        if params.get("output") == "json":
            return "application/json", compact([names, *(list(line.values()) for line in table)])
        if params.get("output") == "jsondict":
            return "application/json", compact(present)
        if params.get("output") == "cdxj":
            members = [
                {
                    name: str(value)
                    for name, value in line.items()
                    if name not in ("urlkey", "timestamp")
                }
                for line in present
            ]
            return "text/x-cdxj", "".join(
                f"{row['urlkey']} {row['timestamp']} {compact(own)}\n"
                for row, own in zip(rows, members, strict=True)
            )
        return "text/plain", "".join(
            " ".join("-" if value is None else str(value) for value in line.values()) + "\n"
            for line in table
        )

    def xml(self, params):
        terms = dict(map(unquote_plus, term.split(":", 1)) for term in params["q"].split(" "))
        kind, key = terms.get("type", "urlquery"), key_of(terms["url"])
        limit = int(params.get("count", terms.get("limit", 10000)))
        offset = (
            limit * (int(params["start_page"]) - 1)
            if "start_page" in params
            else int(terms.get("offset", 0))
        )
        _, rows = self.scan(
            {"urlkey": key, "matchType": "exact" if kind == "urlquery" else "prefix"}
        )
        if kind == "urlquery":
            results = [{name: field(row, own) for name, own in ELEMENTS.items()} for row in rows]
            distances = [abs(int(terms.get("date", 0)) - int(row["timestamp"])) for row in rows] + [
                float("inf")
            ]
            turns = [
                at
                for at in range(offset, len(rows))
                if "date" in terms and distances[at] < distances[at + 1]
            ]
            for at in turns[:1]:
                results[at]["closest"] = "true"
        else:
            results = [
                {
                    "urlkey": own[0]["urlkey"],
                    "originalurl": own[-1]["original"],
                    "numversions": len(groups(own, "digest")),
                    "numcaptures": len(own),
                    "firstcapturets": own[0]["timestamp"],
                    "lastcapturets": own[-1]["timestamp"],
                }
                for own in groups(rows, "urlkey")
            ]
        page = results[offset : offset + limit]
        request = {
            "startdate": "19960101000000",
            "enddate": time.strftime("%Y%m%d%H%M%S", time.gmtime()),
            "type": kind,
            "firstreturned": offset,
            "url": key,
            "resultsrequested": limit,
            "resultstype": "resultstypecapture" if kind == "urlquery" else "resultstypeurl",
            "numreturned": len(page),
            "numresults": len(results),
        }
        error = {
            "title": "Resource Not In Archive",
            "message": "The Resource you requested is not in this archive.",
        }
        body = (
            f"<results>{''.join(element('result', result) for result in page)}</results>{element('request', request)}"
            if page
            else element("error", error)
        )
        return f'<?xml version="1.0" encoding="UTF-8"?><wayback>{body}</wayback>'


def element(name, children):
    return f"<{name}>{''.join(f'<{child}>{escape(str(value))}</{child}>' for child, value in children.items())}</{name}>"


def groups(rows, spec):
    name, _, length = spec.partition(":")
    return [
        list(group)
        for _, group in itertools.groupby(
            rows, lambda row: str(field(row, name))[: int(length or 999)]
        )
    ]


def passes(row, spec):
    contains, invert, name, text = re.fullmatch(r"(~?)(!?)(\w+):(.*)", spec).groups()
    value = str(field(row, name))
    return bool(text in value if contains else re.fullmatch(text, value)) != bool(invert)
