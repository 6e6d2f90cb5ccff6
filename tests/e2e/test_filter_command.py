"""`waygate filter`."""

import gzip
import os
import pty
import subprocess

import pytest

from support.gateway import BINARY, waygate, write_site
from support.pywb import SAMPLES

RULES = [
    "under: iana.org/_css, access: exclude",
    "url: iana.org/about, access: withhold",
    "url: iana.org/numbers, access: block",
]
ROW = b"test,a)/%s 20120601120000 http://a.test/%s text/html 200 AAAA - - 10 0 a.warc.gz\n"


@pytest.fixture
def run(tmp_path):
    def run(data, *options, rules=RULES, **site):
        write_site(tmp_path, "http://127.0.0.1:8080", rules, **site)
        return waygate("filter", "--collection", "web", *options, cwd=tmp_path, stdin=data)

    return run


@pytest.mark.parametrize("name", ["cdx/iana.cdx", "cdxj/iana.cdxj"])
def test_public_rows_come_out_as_they_went_in(run, name):
    lines = (SAMPLES / name).read_bytes().splitlines(keepends=True)
    public = [
        line for line in lines if not line.startswith((b"org,iana)/_css", b"org,iana)/about "))
    ]
    assert 20 < len(public) < len(lines)
    whole, headless = b"".join(lines), [line for line in lines if not line.startswith(b" CDX")]
    halves = gzip.compress(whole[:5000]) + gzip.compress(whole[5000:])
    for data, wanted in [
        (whole, public),
        (halves, public),
        (b"".join(headless), [line for line in public if line in headless]),
    ]:
        result = run(data)
        assert (result.returncode, result.stdout, result.stderr) == (0, b"".join(wanted), b"")


@pytest.mark.parametrize("end", [b"\r", b""])
def test_rows_that_are_stuck_to_the_header_are_not_copied_with_it(run, end):
    header, row = b" CDX a b g", b"http://iana.org/about 20140126200706 a.warc"
    result = run(header + end + row + end)
    assert (result.returncode, result.stdout) == (1, b"")
    assert b"line 1: the header runs on into a row" in result.stderr
    assert run(header + b"\r\n" + row).stdout == header + b"\r\n"


def test_a_header_names_the_columns(run):
    data = b" CDX a b g\nhttp://www.iana.org/about 20140126200706 a.warc\nhttp://iana.org/ 20140126200706 a.warc\r\n"
    assert run(data).stdout == b" CDX a b g\nhttp://iana.org/ 20140126200706 a.warc\r\n"
    result = run(data, rules=["surt: '*', access: exclude, where: {mime: 'video/*'}"])
    assert (result.returncode, b"iana" in result.stdout) == (1, False)
    assert b"line 2: the rules test `mime`, which this file does not have" in result.stderr


def test_bytes_that_are_not_utf8_are_judged_and_kept(run):
    data = ROW % (b"%e9", b"\xe9") + ROW % (b"%e8", b"\xe8")
    assert run(data, rules=["url: a.test/%E9, access: exclude"]).stdout == ROW % (b"%e8", b"\xe8")


def test_unreadable_lines_are_left_out_and_named(run):
    good = ROW % (b"", b"")
    data = good + b"half a row\n" + b"x" * (3 << 20) + b"\n" + good.replace(b"2012", b"year") + good
    result = run(data)
    assert (result.returncode, result.stdout) == (0, good * 2)
    assert [line.split(b":")[0] for line in result.stderr.splitlines()] == [
        b"line 2",
        b"line 3",
        b"line 4",
        b"2 rows kept, 0 hidden, 3 unreadable",
    ]
    assert run(data, "--strict").returncode == run(b"not an index\n").returncode == 1


def test_a_damaged_gzip_file_is_an_error(run):
    result = run(gzip.compress((SAMPLES / "cdx/iana.cdx").read_bytes())[:2000])
    assert result.returncode == 1
    assert result.stderr.startswith(b"waygate: line ")


def test_fields_that_are_not_public_are_blanked(run):
    data = (
        ROW % (b"", b"")
        + b'test,a)/ 20120601120000 {"url": "http://a.test/", "mime": "a/b", "filename": "a.warc"}\n'
    )
    assert run(data, web={"public_fields": ["mime"]}).stdout == (
        b"test,a)/ 20120601120000 http://a.test/ text/html - - - - - - -\n"
        b'test,a)/ 20120601120000 {"url": "http://a.test/", "mime": "a/b"}\n'
    )


def test_a_terminal_is_shown_progress_and_counts(tmp_path):
    write_site(tmp_path, "http://127.0.0.1:8080", RULES)
    ours, terminal = pty.openpty()
    command = [BINARY, "filter", SAMPLES / "cdx/iana.cdx"]
    subprocess.run(
        command,
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=terminal,
        env={"TERM": "xterm"},
        check=True,
    )
    os.close(terminal)
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    assert " of 29.69 KiB" in shown
    assert "hidden, 0 unreadable" in shown
