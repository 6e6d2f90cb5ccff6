"""How long a change on one gateway takes to hold on the others."""

import contextlib
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import Request, urlopen

from compare import data
from compare.servers import Gateway, Server, free_port


@contextlib.contextmanager
def postgres() -> Iterator[str]:
    """Yields the URL of an empty database."""
    control, port = max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl")), free_port()
    # It will not run as root.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(prefix="waygate-postgres") as folder:
        if user:
            shutil.chown(folder, user)

        def run(*arguments: str) -> None:
            command = [str(control), "--silent", "-D", "data", *arguments]
            subprocess.run(command, check=True, cwd=folder, user=user)

        run("init", "-o", "-U waygate -A trust -E UTF8")
        run("start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k ''")
        try:
            yield f"postgres://waygate@127.0.0.1:{port}/postgres"
        finally:
            run("stop")


def change(gateway: Gateway, route: str, body: object) -> None:
    token = (gateway.folder / "data/admin.token").read_text().strip()
    headers = {"Authorization": f"Bearer {token}"}
    urlopen(
        Request(f"http://{gateway.admin}/api/{route}", json.dumps(body).encode(), headers)
    ).close()


def refuses(gateway: Gateway, url: str) -> bool:
    try:
        urlopen(f"{gateway.url}/web/{data.TIME}small_/{url}").close()
    except HTTPError as answer:
        return answer.code == 451
    return False


def delays(folder: Path, archive: Server, rules: Path) -> Iterator[tuple[float, float]]:
    """For each change: the seconds until it is acknowledged, and until three gateways hold to it."""
    with postgres() as store, contextlib.ExitStack() as running:
        gateways = [
            running.enter_context(
                Gateway(folder, archive, {"rules": [str(rules)]}, core=[], store=store)
            )
            for _ in range(3)
        ]
        change(gateways[0], "cases", {"slug": "one", "reason": "legal"})
        for number in range(200):
            url = f"http://spread.test/{number}"
            body = {"state": "restricted", "targets": [{"selector": "url", "value": url}]}
            start = time.monotonic()
            change(gateways[number % 3], "cases/one/targets", body)
            acknowledged = time.monotonic()
            while not all(refuses(gateway, url) for gateway in gateways):
                if time.monotonic() > start + 60:
                    raise RuntimeError("a change did not reach every gateway")
            yield acknowledged - start, time.monotonic() - start
