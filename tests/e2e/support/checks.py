"""Assertions that many tests share."""

from support.archive import token

# The gateway sets the first, frames messages its own way, and drops the rest from archived answers.
OWN_HEADERS = ("cache-control", "transfer-encoding", "connection")


def assert_serves(answer, url, year):
    assert answer.status == 200, answer.text
    assert token(url, f"{year}0601120000") in answer.text


def assert_refused(answer, status, reason):
    assert (answer.status, answer.reason) == (status, reason), answer.text
    assert answer.headers["Cache-Control"] == "no-store"
    assert "Memento-Datetime" not in answer.headers
    assert "TOKEN-" not in answer.everything


def assert_absent(answer):
    assert_refused(answer, 404, None)


def assert_like_twin(ours, twins, case):
    """pywb's own error pages are replaced by the gateway's, so of those only the kind is compared."""
    if (
        twins.status >= 400
        and "Memento-Datetime" not in twins.headers
        and b"TOKEN-" not in twins.body
    ):
        assert "TOKEN-" not in ours.everything, case
        assert ours.reason is None, case
        if twins.status in (404, 416):
            assert ours.status == twins.status, case
        else:
            assert ours.status in (400, 503), case
    else:
        assert ours.comparable(*OWN_HEADERS) == twins.comparable(*OWN_HEADERS), case


def assert_same_listing(ours, twins, case):
    assert (ours.status, ours.text) == (twins.status, twins.text), case
    for name in ("Content-Type", "Link", "Vary"):
        assert ours.headers[name] == twins.headers[name], case
