#!/usr/bin/env python3
"""Times what happens across three nodes, in an outage of PostgreSQL, under too much load, and in each failover.

It needs what run.py does. All traffic stays on loopback.
"""

import argparse
import resource
import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

import failovers
from failovers import milliseconds_until
from harness import FRESH, GRANT, WRK_CORE, Request, Server, as_client, check, find, prepared, serve
from others import postgres

READ = f"{GRANT}&scope=read"
Fault = Literal["cut", "frozen"]


def status(server: Server, request: Request) -> int:
    return failovers.send(server, request).status


class Relay:
    """A TCP proxy in front of the database. Connections that it has frozen stay so."""

    def __init__(self, url: str) -> None:
        self.listener, parts = socket.create_server(("127.0.0.1", 0)), urlsplit(url)
        self.target = (parts.hostname or "127.0.0.1", parts.port or 5432)
        self.url = url.replace(f":{self.target[1]}/", f":{self.listener.getsockname()[1]}/")
        self.fault: Fault | None = None
        self.sockets: list[socket.socket] = []
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        while True:
            pair = [self.listener.accept()[0], socket.create_connection(self.target)]
            self.sockets += pair
            for source, sink in (pair, pair[::-1]):
                sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                threading.Thread(target=self.pass_on, args=(source, sink), daemon=True).start()

    def pass_on(self, source: socket.socket, sink: socket.socket) -> None:
        with suppress(OSError):
            while (data := source.recv(65_536)) and self.fault is None:
                sink.sendall(data)
        if self.fault != "frozen":
            for end in (source, sink):
                with suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)


@contextmanager
def wrk(server: Server, request: Request, connections: int, seconds: int, script: Path, more: str = "") -> Iterator[subprocess.Popen[str]]:
    script.write_text(f'wrk.method = "POST"\nwrk.body = [[{request.form}]]\n{more}')
    headers = [part for name, value in request.headers().items() for part in ("-H", f"{name}: {value}")]
    command = ["taskset", "-c", WRK_CORE, "wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s", "--latency", "-s", str(script)]
    with subprocess.Popen([*command, *headers, server.url + request.path], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def revocation_delays(nodes: list[Server], count: int) -> list[float]:
    """From the answer to each revocation, until both other nodes refuse the token."""
    delays = []
    for turn in range(count):
        revoker, token = nodes[turn % len(nodes)], nodes[0].token(as_client("fresh", "/token", READ))
        call = check(f"Bearer {token}")
        if any(status(node, call) != 200 for node in nodes) or status(revoker, as_client("fresh", "/revoke", f"token={token}")) != 200:
            raise SystemExit("a new token is not valid on every node, or cannot be revoked")
        revoked_at = time.monotonic()
        delays.append(max(milliseconds_until(lambda: status(node, call) == 401, revoked_at) for node in nodes if node != revoker))
    return delays


def outage(node: Server, relay: Relay, fault: Fault) -> tuple[float, float]:
    """The longest wait for a 503, and the time from the end of the fault to a fresh token."""
    call = check(f"Bearer {node.token(as_client('repeat', '/token', READ))}")
    status(node, call)
    relay.fault, waits, began = fault, [], time.monotonic()
    while time.monotonic() < began + 8:
        waits.append(milliseconds_until(lambda: status(node, FRESH) == 503))
        if status(node, call) != 200 or status(node, Request("/readyz")) != 200:
            raise SystemExit("a warm check failed")
        time.sleep(0.1)
    relay.fault = None
    return max(waits), milliseconds_until(lambda: status(node, FRESH) == 200)


def cluster(scratch: Path) -> None:
    with postgres() as database, ExitStack() as stack:
        variables, url = database.create("cluster"), database.url("cluster")

        def node(name: str, database_url: str) -> Server:
            return stack.enter_context(serve(scratch / name, "ES256", 9, variables={**variables, "KEYWARD_DATABASE_URL": database_url}))

        nodes = [node(name, url) for name in "abc"]
        quiet = revocation_delays(nodes, 300)
        with wrk(nodes[0], FRESH, 64, 60, scratch / "load.lua"):
            busy = revocation_delays(nodes, 150)
        for name, delays in (("at rest", quiet), ("beside 64 clients that get fresh tokens", busy)):
            print(f"| A revocation reaches the other two nodes, {name} | {statistics.median(delays):.0f} ms; at worst {max(delays):.0f} ms of {len(delays)} |")
        relay = Relay(url)
        behind_relay = node("d", relay.url)
        faults: tuple[Fault, ...] = ("cut", "frozen")
        for fault in faults:
            wait, recovery = outage(behind_relay, relay, fault)
            print(f"| Connection {fault}: the longest wait for a 503; back in service after | {wait:,.0f} ms; {recovery:,.0f} ms |")


def overload(scratch: Path) -> None:
    """5,000 connections each ask for an RS256 token every quarter of a second, which is about ten times what one core signs."""
    with serve(scratch / "flooded", "RS256", 9) as server:
        with wrk(server, FRESH, 5_000, 10, scratch / "flood.lua", "delay = function() return 250 end") as flood:
            time.sleep(3)
            timed = [(time.monotonic(), status(server, FRESH), time.monotonic()) for _ in range(20)]
            report = flood.communicate()[0]
        recovery = milliseconds_until(lambda: status(server, FRESH) == 200)
        total, refused = int(find(r"(\d+) requests in", report)), int(find(r"Non-2xx or 3xx responses: (\d+)", report))
        refusals = [(end - start) * 1000 for start, answer, end in timed if answer == 503]
        print(f"| A flood of {total / 10:,.0f} RS256 requests a second: tokens a second | {(total - refused) / 10:,.0f} |")
        print(f"| Its 503s, on a new connection | {statistics.median(refusals):,.0f} ms; at worst {max(refusals):,.0f} ms |")
        print(f"| Its peak memory; a fresh token right after it | {server.megabytes('VmHWM'):.0f} MB; {recovery:,.0f} ms |")

    with serve(scratch / "held", "ES256", 9) as server, ExitStack() as stack:
        before, address = server.megabytes("VmRSS"), ("127.0.0.1", urlsplit(server.url).port or 80)
        for number in range(5_000):
            stack.enter_context(socket.create_connection(address)).sendall(b"POST /token HTTP/1.1\r\nhost" * (number % 2))
        wait = milliseconds_until(lambda: status(server, FRESH) == 200)
        print(f"| 5,000 idle or slow connections: added memory; a fresh token beside them | {server.megabytes('VmRSS') - before:.0f} MB; {wait:,.0f} ms |")


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["outages", "failovers"])
    only = parser.parse_args().only
    with prepared() as directory:
        if only != "failovers":
            print("| Measure | Result |\n|---|--:|")
            cluster(directory)
            overload(directory)
            print()
        if only != "outages":
            failovers.report(directory)
