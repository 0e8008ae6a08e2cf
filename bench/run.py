#!/usr/bin/env python3
"""Measures Keyward on one core, with wrk on another, and prints Markdown tables.

It needs Linux, two cores, cargo, taskset and wrk. All traffic stays on loopback.
"""

import argparse
import base64
import json
import re
import socket
import statistics
import subprocess
import tempfile
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BINARY = ROOT / "target/release/keyward"
SERVER_CORE, WRK_CORE = "0", "1"
GRANT = "grant_type=client_credentials"
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@dataclass(frozen=True)
class Request:
    path: str
    authorization: str = ""
    form: str | None = None

    def headers(self) -> dict[str, str]:
        headers = {"Authorization": self.authorization} if self.authorization else {}
        return headers | ({"Content-Type": "application/x-www-form-urlencoded"} if self.form else {})


@dataclass(frozen=True)
class Round:
    rate: float
    p50_ms: float
    p99_ms: float


@dataclass(frozen=True)
class Server:
    url: str
    pid: int

    def send(self, request: Request) -> dict[str, object]:
        body = request.form.encode() if request.form else None
        with HTTP.open(urllib.request.Request(self.url + request.path, body, request.headers()), timeout=30) as answer:
            return dict(json.load(answer))

    def megabytes(self, measure: str) -> float:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(find(rf"{measure}:\s+(\d+) kB", status)) / 1024


@dataclass
class Work:
    name: str
    server: Server
    request: Request
    rounds: list[Round] = field(default_factory=list)


def find(pattern: str, text: str) -> str:
    match = re.search(pattern, text)
    if match is None:
        raise SystemExit(f"expected {pattern} in:\n{text}")
    return match.group(1)


def as_client(key: str, path: str, form: str) -> Request:
    return Request(path, "Basic " + base64.b64encode(f"{key}:{key}-secret".encode()).decode(), form)


@contextmanager
def serve(data_dir: Path, algorithm: str) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port: int = probe.getsockname()[1]
    flags = ["--listen", f"127.0.0.1:{port}", "--data-dir", str(data_dir), "--signing-algorithm", algorithm]
    flags += ["--demo", "--apply", str(ROOT / "bench/catalog.toml")]
    command = ["taskset", "-c", SERVER_CORE, str(BINARY), "serve", *flags]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            server = Server(f"http://127.0.0.1:{port}", process.pid)
            await_first_token(server)
            yield server
        finally:
            process.terminate()


def await_first_token(server: Server) -> None:
    deadline = time.monotonic() + 30
    while True:
        try:
            server.send(as_client("fresh", "/token", GRANT))
            return
        except OSError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.002)


def load(work: Work, seconds: int, scratch: Path) -> Round:
    script = scratch / "request.lua"
    script.write_text(f'wrk.method = "POST"\nwrk.body = "{work.request.form}"\n' if work.request.form else "")
    headers = [part for name, value in work.request.headers().items() for part in ("-H", f"{name}: {value}")]
    command = ["taskset", "-c", WRK_CORE, "wrk", "-t1", "-c64", f"-d{seconds}s", "--latency", "-s", str(script)]
    output = subprocess.check_output([*command, *headers, work.server.url + work.request.path], text=True)
    if "Non-2xx" in output or "Socket errors" in output:
        raise SystemExit(f"{work.name}: the run is void\n{output}")

    def latency(percentile: int) -> float:
        number = float(find(rf"{percentile}%\s+([\d.]+)", output))
        return number * {"us": 0.001, "ms": 1, "s": 1000}[find(rf"{percentile}%\s+[\d.]+(\w+)", output)]

    return Round(float(find(r"Requests/sec:\s+([\d.]+)", output)), latency(50), latency(99))


def plan(rs256: Server, es256: Server) -> list[Work]:
    repeat = as_client("repeat", "/token", GRANT)
    token = rs256.send(repeat)["access_token"]
    introspection = as_client("repeat", "/introspect", f"token={token}")
    fresh = as_client("fresh", "/token", GRANT)
    # Each of these is a 200 either way, so check that it is the work that the row names.
    if rs256.send(repeat)["access_token"] != token or not rs256.send(introspection)["active"]:
        raise SystemExit("the token is not reused, or not active")
    if rs256.send(fresh)["access_token"] == rs256.send(fresh)["access_token"]:
        raise SystemExit("the fresh token is not fresh")
    return [
        Work("`/healthz`, for comparison", rs256, Request("/healthz")),
        Work("Repeat token request", rs256, repeat),
        Work("Introspection", rs256, introspection),
        Work("Hello, with a token", rs256, Request("/hello/2.0/open/Kalle", f"Bearer {token}")),
        Work("Fresh RS256 token", rs256, fresh),
        Work("Fresh ES256 token", es256, fresh),
        Work("Fresh opaque token", es256, as_client("opaque", "/token", GRANT)),
    ]


def print_rates(works: list[Work]) -> None:
    print("| Work | Requests/s | Of `/healthz` | p50 | p99 |\n|---|--:|--:|--:|--:|")
    ceiling = statistics.median(one.rate for one in works[0].rounds)
    for work in works:
        middle = sorted(work.rounds, key=lambda one: one.rate)[len(work.rounds) // 2]
        cells = [f"{round(middle.rate, -2):,.0f}", f"{middle.rate / ceiling:.0%}", f"{middle.p50_ms:.1f} ms", f"{middle.p99_ms:.1f} ms"]
        print(f"| {work.name} | {' | '.join(cells)} |")


def list_times(scratch: Path, applications: int) -> dict[str, float]:
    """The median milliseconds for a page of applications, all of which one account owns."""
    people = '[[organizations]]\nid = "o"\n' + "".join(
        f'[[accounts]]\nusername = "{name}"\npassword = "{name}-password"\n{standing}\n'
        for name, standing in [("admin", 'roles = ["admin"]'), ("owner", 'admin_of = ["o"]')]
    )
    entries = (f'[[applications]]\nname = "app {n}"\nowner = "owner"\nkeys = [{{ type = "sandbox" }}]\n' for n in range(applications))
    (scratch / "many.toml").write_text(people + "".join(entries))
    subprocess.run([BINARY, "apply", scratch / "many.toml", "--data-dir", scratch / "many"], stdout=subprocess.DEVNULL, check=True)
    pages = {"first page": "", "last page of 200": f"page_size=200&page_no={applications // 200}", "search": "q=app+999"}
    times: dict[str, float] = {}
    with serve(scratch / "many", "ES256") as server:
        for name in ("admin", "owner"):
            answer = server.send(Request("/account/auth", form=json.dumps({"username": name, "password": f"{name}-password"})))
            session = "Bearer " + find(r"'token': '([^']+)'", str(answer))
            for page, query in pages.items():
                times[f"{page}, for the {name}"] = statistics.median(timed(server, Request(f"/api/v2/applications?{query}", session)) for _ in range(21))
    return times


def timed(server: Server, request: Request) -> float:
    started = time.monotonic()
    if not server.send(request)["data"]:
        raise SystemExit(f"{request.path}: the page is empty")
    return (time.monotonic() - started) * 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=5, help="the length of a round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--applications", type=int, default=100_000, help="the length of the list that is paged")
    options = parser.parse_args()
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)

    # Beside the build and not in /tmp, which may be in memory and make every commit free.
    with tempfile.TemporaryDirectory(dir=ROOT / "target") as directory:
        scratch = Path(directory)
        with serve(scratch / "rs256", "RS256") as rs256, serve(scratch / "es256", "ES256") as es256:
            idle = rs256.megabytes("VmRSS")
            works = plan(rs256, es256)
            for work in works:
                load(work, 1, scratch)
            for _ in range(options.rounds):
                for work in works:
                    work.rounds.append(load(work, options.seconds, scratch))
            peak = max(server.megabytes("VmHWM") for server in (rs256, es256))
        started = time.monotonic()
        with serve(scratch / "rs256", "RS256"):
            restart_ms = (time.monotonic() - started) * 1000
        lists = list_times(scratch, options.applications)

    print_rates(works)
    print("\n| Measure | Result |\n|---|--:|")
    print(f"| Memory after the first token | {idle:.0f} MB |")
    print(f"| Most memory during the run | {peak:.0f} MB |")
    print(f"| Restart to first token | {restart_ms:.0f} ms |")
    for page, milliseconds in lists.items():
        print(f"| {options.applications:,} applications: {page} | {milliseconds:.0f} ms |")


if __name__ == "__main__":
    main()
