"""The `waygate` binary, run as an operator runs it."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

import yaml

from support.client import Server, eventually

PROJECT = Path(__file__).parents[3]
BINARY = PROJECT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug/waygate"
ANY_PORT = ["--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"]


def waygate(*arguments, cwd=None, stdin=None):
    """Runs a command to its end."""
    command = [BINARY, *map(str, arguments)]
    text = not isinstance(stdin, bytes)
    return subprocess.run(
        command, cwd=cwd, input=stdin, capture_output=True, text=text, timeout=120
    )


def rules_text(*rules):
    """A rule file with one rule, written as a YAML flow mapping, on each line from the second."""
    return "rules:\n" + "".join(f"  - {{{rule}}}\n" for rule in rules)


def write_site(folder, upstream, rules=(), web=None, files=None, kind="pywb", **settings):
    """Writes waygate.yaml and rules/ for one collection, `web`."""
    config = {
        "upstreams": {"main": {"kind": kind, "url": upstream}},
        "collections": {"web": {"upstream": "main", "rules": ["rules"], **(web or {})}},
        **settings,
    }
    files = {
        "rules/main.yaml": rules_text(*rules),
        "waygate.yaml": yaml.safe_dump(config),
        **(files or {}),
    }
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())


class Gateway(Server):
    def __init__(self, folder, arguments=ANY_PORT):
        self.folder = folder
        self.rules = folder / "rules/main.yaml"
        self.arguments = arguments
        logs = Path(tempfile.mkdtemp(prefix=f"{folder.name}-logs", dir=folder.parent))
        self.log_file, self.stdout = logs / "stderr", logs / "stdout"
        command = [BINARY, "serve", "--log-format", "json", *map(str, arguments)]
        self.environment = {**os.environ, "XDG_STATE_HOME": str(logs / "state")}
        with open(self.log_file, "wb") as log, open(self.stdout, "wb") as out:
            self.process = subprocess.Popen(
                command, cwd=folder, stdout=out, stderr=log, env=self.environment
            )

    def ready(self):
        eventually(lambda: self.process.poll() is not None or self.logged("serving"))
        assert self.process.poll() is None, self.log_file.read_text()
        (started,) = self.logged("serving")
        self.port, self.admin_port = (
            int(started[name].rsplit(":")[-1]) for name in ("listen", "admin")
        )
        return self

    def restarted(self):
        self.stop()
        return Gateway(self.folder, self.arguments).ready()

    def logged(self, message):
        lines = self.log_file.read_text().split("\n")[:-1]
        events = [json.loads(line) for line in lines if line.startswith("{")]
        return [event for event in events if event["message"].startswith(message)]

    def admin(self, target, **options):
        return self.get(target, port=self.admin_port, **options)

    def decide(self, captures, **request):
        token = (self.folder / "data/admin.token").read_text().strip()
        body = json.dumps({"captures": captures, **request})
        return self.admin(
            "/api/decide", headers={"Authorization": f"Bearer {token}"}, method="POST", body=body
        )

    @property
    def state(self):
        return self.admin("/readyz").json["reload"]

    def run(self, *arguments):
        command = [BINARY, *arguments]
        return subprocess.run(
            command,
            cwd=self.folder,
            env=self.environment,
            capture_output=True,
            text=True,
            timeout=60,
        )

    def set_rules(self, *rules):
        """Replaces the rules and waits until they are in force."""
        self.rules.write_text(rules_text(*rules))
        result = self.run("reload", "--force")
        assert result.returncode == 0, result.stderr

    def peak_memory(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(20)
        finally:
            self.process.kill()
        assert "panicked" not in self.log_file.read_text()
