"""The servers beside Keyward: the peer, the ceilings, nginx, PostgreSQL and Redis."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

from harness import BINARY, BUILD, ROOT, SERVER_CORE, WRK_CORE, Server, free_port, started
from load import Round

PEER = ROOT / "bench/peer"
NODE = PEER / "node_modules/node/bin/node"


def peer() -> AbstractContextManager[Server]:
    port = free_port()
    return started([NODE, PEER / "server.mjs", port], port, SERVER_CORE, {"NODE_ENV": "production"})


def verify_signatures(server: Server, algorithm: str, tokens: list[str]) -> None:
    subprocess.run([NODE, PEER / "verify.mjs", server.url, algorithm, *tokens], check=True)


def bare_axum() -> AbstractContextManager[Server]:
    port = free_port()
    return started([BUILD / "ceilings", "axum", port], port, SERVER_CORE)


def raw_signing(algorithm: str, seconds: int) -> Round:
    return Round(float(subprocess.check_output(["taskset", "-c", SERVER_CORE, str(BUILD / "ceilings"), algorithm, str(seconds)])))


def nginx(scratch: Path, core: str, site: str, upstream: str = "") -> AbstractContextManager[Server]:
    port = free_port()
    paths = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    http = f"access_log off; {paths} {upstream} server {{ listen 127.0.0.1:{port}; keepalive_requests 1000000000; {site} }}"
    (scratch / f"{port}.conf").write_text(f"daemon off; master_process off; pid {port}.pid; events {{}} http {{ {http} }}")
    return started(["nginx", "-e", "stderr", "-p", scratch, "-c", f"{port}.conf"], port, core)


@contextmanager
def backend(scratch: Path) -> Iterator[int]:
    """Gives its port. It shares wrk's core, and answers everything at once."""
    with nginx(scratch, WRK_CORE, "return 200 '{}';") as server:
        yield int(server.url.rpartition(":")[2])


def plain_proxy(scratch: Path, backend_port: int) -> AbstractContextManager[Server]:
    upstream = f"upstream backend {{ server 127.0.0.1:{backend_port}; keepalive 128; keepalive_requests 1000000000; }}"
    return nginx(scratch, SERVER_CORE, "location / { proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ''; }", upstream)


def redis() -> AbstractContextManager[Server]:
    port = free_port()
    return started(["redis-server", "--bind", "127.0.0.1", "--port", port, "--save", ""], port, WRK_CORE)


def cpu_seconds(pid: int) -> float:
    """With those of its children, living or ended."""
    try:
        ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    except OSError:
        return 0
    children = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, check=False).stdout.split()
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(cpu_seconds(int(child)) for child in children)


@dataclass(frozen=True)
class Postgres:
    port: int
    pid: int

    def url(self, database: str) -> str:
        return f"postgres://keyward@127.0.0.1:{self.port}/{database}"

    def ask(self, sql: str) -> str:
        return subprocess.check_output(["psql", "-qAt", self.url("postgres"), "-c", sql], text=True).strip()

    def create(self, database: str, master_key: str | None = None) -> Mapping[str, str]:
        """Gives the variables that Keyward needs for it."""
        self.ask(f"CREATE DATABASE {database}")
        key = master_key or subprocess.check_output([BINARY, "master-key", "generate"], text=True)
        return {"KEYWARD_DATABASE_URL": self.url(database), "KEYWARD_MASTER_KEY": key}

    def set(self, name: str, value: str) -> None:
        self.ask(f"ALTER SYSTEM SET {name} = '{value}'")
        self.ask("SELECT pg_reload_conf()")

    def wal_bytes(self) -> int:
        return int(self.ask("SELECT pg_current_wal_lsn() - '0/0'"))


@contextmanager
def postgres(standby_of: Postgres | None = None) ->  Iterator[Postgres]:
    """With its default settings, so every commit is synced. It shares wrk's core."""
    programs, port = max(Path("/usr/lib/postgresql").iterdir(), key=lambda path: float(path.name)) / "bin", free_port()
    # It refuses to run as root, and its own user may not be able to enter the checkout.
    owner = "postgres" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory(dir="/var/tmp") as directory:

        def run(program: str, *arguments: str, check: bool = True) -> None:
            line = ["taskset", "-c", WRK_CORE, str(programs / program), "--pgdata", "data", *arguments]
            subprocess.run(line, user=owner, cwd=directory, stdout=subprocess.DEVNULL, stderr=None if check else subprocess.DEVNULL, check=check)

        if owner:
            shutil.chown(directory, owner)
        if standby_of:
            run("pg_basebackup", "--write-recovery-conf", "--checkpoint", "fast", "--no-sync", "--dbname", standby_of.url("postgres"))
        else:
            run("initdb", "--auth", "trust", "--username", "keyward", "--encoding", "UTF8", "--no-sync")
        run("pg_ctl", "start", "--wait", "--log", "log", "--options", f"-h 127.0.0.1 -p {port} -k {directory}")
        try:
            yield Postgres(port, int(Path(directory, "data/postmaster.pid").read_text().split()[0]))
        finally:
            # It may have been killed on purpose.
            run("pg_ctl", "stop", "--mode", "immediate", check=False)
