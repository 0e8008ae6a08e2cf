"""Building Keyward, starting servers on loopback, and asking them one thing at a time."""

import base64
import json
import os
import re
import socket
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
# A directory of binaries that are built already.
PREBUILT = os.environ.get("KEYWARD_BENCH_BUILD")
BUILD = ROOT / (PREBUILT or "target/release")
BINARY = BUILD / "keyward"
SERVER_CORE, WRK_CORE = (str(core) for core in sorted(os.sched_getaffinity(0))[:2])
GRANT = "grant_type=client_credentials"
STOP = "/gk/timetable/stops/1"
KEY = ("X-API-Key", "the-benchmarks-resource-key")
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))
os.environ["PATH"] += ":/usr/sbin"


@dataclass(frozen=True)
class Request:
    path: str
    authorization: str = ""
    form: str | None = None
    more_headers: tuple[tuple[str, str], ...] = ()

    def headers(self) -> dict[str, str]:
        headers = {"Authorization": self.authorization} if self.authorization else {}
        return headers | ({"Content-Type": "application/x-www-form-urlencoded"} if self.form else {}) | dict(self.more_headers)

    def on_the_wire(self) -> str:
        headers = {"Host": "127.0.0.1"} | self.headers() | ({"Content-Length": str(len(self.form))} if self.form else {})
        lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        return f"{'POST' if self.form else 'GET'} {self.path} HTTP/1.1\r\n{lines}\r\n{self.form or ''}"


@dataclass(frozen=True)
class Answer:
    headers: Mapping[str, str]
    text: str

    def field(self, name: str) -> Any:
        return json.loads(self.text)[name]


@dataclass(frozen=True)
class Server:
    url: str
    pid: int

    def send(self, request: Request) -> Answer:
        body = request.form.encode() if request.form else None
        with HTTP.open(urllib.request.Request(self.url + request.path, body, request.headers()), timeout=30) as answer:
            if answer.status != 200:
                raise SystemExit(f"{request.path}: {answer.status}")
            return Answer({name.lower(): value for name, value in answer.headers.items()}, answer.read().decode())

    def token(self, request: Request) -> str:
        return str(self.send(request).field("access_token"))

    def sign_in(self, username: str) -> str:
        """Gives an Authorization header."""
        answer = self.send(sign_in(username, f"{username}-password"))
        return "Bearer " + find(r'"token":"([^"]+)"', answer.text)

    def megabytes(self, measure: str = "VmRSS") -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(find(rf"{measure}:\s+(\d+) kB", status)) * 1024 / 1e6


def find(pattern: str, text: str) -> str:
    match = re.search(pattern, text)
    if match is None:
        raise SystemExit(f"expected {pattern} in:\n{text}")
    return match.group(1)


def as_client(key: str, path: str, form: str) -> Request:
    return Request(path, "Basic " + base64.b64encode(f"{key}:{key}-secret".encode()).decode(), form)


def check(authorization: str, *more_headers: tuple[str, str]) -> Request:
    return Request("/check/forwarded", authorization, None, (("X-Forwarded-Method", "GET"), ("X-Forwarded-Uri", STOP), *more_headers))


def sign_in(username: str, password: str, *more_headers: tuple[str, str]) -> Request:
    body = json.dumps({"username": username, "password": password})
    return Request("/account/auth", "", body, (("Content-Type", "application/json"), *more_headers))


FRESH = as_client("fresh", "/token", GRANT)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def prepared() -> Iterator[Path]:
    """Installs and builds what is missing, and gives a directory to work in."""
    subprocess.run(["bash", "-ec", "source .ci/tools.sh; install_bench_tools >&2"], cwd=ROOT, check=True)
    if not PREBUILT:
        subprocess.run(["cargo", "build", "--release", "--locked", "--workspace"], cwd=ROOT, check=True)
    # Not in /tmp, which may be in memory and make every commit free.
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as directory:
        yield Path(directory)


@contextmanager
def started(command: Sequence[object], port: int, core: str, variables: Mapping[str, str] | None = None) -> Iterator[Server]:
    """Waits until it listens. What it logs is written, and thrown away."""
    line = ["taskset", "-c", core, *map(str, command)]
    with subprocess.Popen(line, env={**os.environ, **(variables or {})}, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not is_listening(port):
                if process.poll() is not None:
                    raise SystemExit(f"it ended with {process.returncode}: {' '.join(line)}")
                time.sleep(0.001)
            yield Server(f"http://127.0.0.1:{port}", process.pid)
        finally:
            process.terminate()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def catalog(backend_port: int) -> str:
    return (ROOT / "bench/catalog.toml").read_text().replace("BACKEND_PORT", str(backend_port))


@contextmanager
def resume(data_dir: Path, *flags: object, variables: Mapping[str, str] | None = None, core: str = SERVER_CORE, binary: Path = BINARY) -> Iterator[Server]:
    """Keyward on the data that it has, once it has committed a token."""
    port = free_port()
    with started([binary, "serve", "--listen", f"127.0.0.1:{port}", "--data-dir", data_dir, *flags], port, core, variables) as server:
        server.send(FRESH)
        yield server


@contextmanager
def serve(data_dir: Path, algorithm: str, backend_port: int, more_catalog: str = "", variables: Mapping[str, str] | None = None, binary: Path = BINARY) -> Iterator[Server]:
    file = data_dir.with_suffix(".catalog.toml")
    file.write_text(catalog(backend_port) + more_catalog)
    with resume(data_dir, "--signing-algorithm", algorithm, "--apply", file, variables=variables, binary=binary) as server:
        yield server


def start_times(data_dir: Path, variables: Mapping[str, str] | None = None) -> list[float]:
    """Milliseconds from starting the process to its first fresh token, three times."""
    times = []
    for _ in range(3):
        began = time.monotonic()
        with resume(data_dir, variables=variables):
            times.append((time.monotonic() - began) * 1000)
    return times
