"""A plain HTTP client: no redirects, no URL clean-up, repeated headers kept."""

import http.client
import json
import time
from dataclasses import dataclass

# Sent to gateway and pywb alike, so that the links in their answers can be compared.
HOST = "archive.test"


@dataclass
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def text(self):
        return self.body.decode("utf-8", "replace")

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def reason(self):
        return self.headers["Archive-Denial-Reason"]

    @property
    def everything(self):
        """Headers and body, to look for what must not be there."""
        return f"{self.headers}{self.text}"

    def comparable(self, *ignored):
        headers = [(name.lower(), value) for name, value in self.headers.items()]
        kept = [pair for pair in headers if pair[0] not in ("date", *ignored)]
        return self.status, sorted(kept, key=lambda pair: pair[0]), self.body


class Server:
    scheme = "http"
    address = "127.0.0.1"
    port = 0

    @property
    def url(self):
        return f"{self.scheme}://127.0.0.1:{self.port}"

    def open(self, target, headers=None, method="GET", body=None, source=None, port=None):
        connection = http.client.HTTPConnection(
            self.address, port or self.port, timeout=30, source_address=source and (source, 0)
        )
        connection.request(method, target, body, {"Host": HOST, **(headers or {})})
        return connection

    def get(self, target, headers=None, method="GET", body=None, source=None, port=None):
        connection = self.open(target, headers, method, body, source, port)
        try:
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())
        finally:
            connection.close()


def eventually(condition, seconds=20):
    """Waits for a condition. The bound is generous: it is there to end a failing test."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came to hold"
        time.sleep(0.02)
    return result
