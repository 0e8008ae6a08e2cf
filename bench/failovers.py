"""Failovers of PostgreSQL and Redis under two working nodes: how long until both are back, and what was lost."""

import http.client
import json
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import cycle
from pathlib import Path
from threading import Event
from typing import Literal

from harness import GRANT, WRK_CORE, Request, Server, as_client, check, find, free_port, serve, started
from others import Postgres, postgres

READ = as_client("fresh", "/token", f"{GRANT}&scope=read")
METRICS_TOKEN = "the-benchmarks-metrics-token"
QUOTA = 1_000_000
METERED = f"""
[[apis]]
id = "metered"
owner = "bench"
profiles = [{{ name = "Monthly", month = {QUOTA}, default = true }}]

[[applications]]
name = "metered"
owner = "bench"
subscriptions = [{{ api = "metered" }}]
keys = [{{ type = "production", consumer_key = "metered", consumer_secret = "metered-secret" }}]
"""

PostgresFault = Literal["killed", "killed, with synchronous replication", "killed, with its standby a second behind", "frozen"]
RedisFault = Literal["Sentinel, primary killed", "Sentinel, planned", "Cluster, a shard's primary killed"]


@dataclass(frozen=True)
class Reply:
    status: int
    remaining: str | None
    text: str


def send(server: Server, request: Request) -> Reply:
    connection = http.client.HTTPConnection(server.url.removeprefix("http://"), timeout=30)
    connection.request("POST" if request.form else "GET", request.path, request.form, request.headers())
    answer = connection.getresponse()
    return Reply(answer.status, answer.getheader("RateLimit-Remaining"), answer.read().decode())


def milliseconds_until(holds: Callable[[], bool], since: float | None = None) -> float:
    began = since or time.monotonic()
    while not holds():
        if time.monotonic() > began + 60:
            raise SystemExit("it never came true")
        time.sleep(0.001)
    return (time.monotonic() - began) * 1000


@contextmanager
def repeating(step: Callable[[Server], None], nodes: list[Server]) -> Iterator[None]:
    """At each node in turn, up to 200 times a second."""
    stop = Event()

    def run() -> None:
        for node in cycle(nodes):
            if stop.wait(0.005):
                return
            step(node)

    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        try:
            yield
        finally:
            stop.set()
        running.result()


def two_nodes(stack: ExitStack, scratch: Path, variables: Mapping[str, str]) -> list[Server]:
    directory = Path(tempfile.mkdtemp(dir=scratch))
    return [stack.enter_context(serve(directory / name, "ES256", 9, METERED, variables)) for name in "ab"]


@dataclass
class Ledger:
    """What the nodes have acknowledged."""

    live: list[str] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)

    def work(self, node: Server) -> None:
        reply = send(node, READ)
        if reply.status == 200:
            self.live.append(json.loads(reply.text)["access_token"])
        if len(self.live) > 200 + 2 * len(self.revoked):
            token = self.live.pop(0)
            if send(node, as_client("fresh", "/revoke", f"token={token}")).status == 200:
                self.revoked.append(token)

    def losses(self, nodes: list[Server]) -> str:
        def passing(tokens: list[str]) -> int:
            verdicts = [[send(node, check(f"Bearer {token}")).status == 200 for token in tokens] for node in nodes]
            if verdicts[0] != verdicts[1]:
                raise SystemExit("the nodes disagree")
            return sum(verdicts[0])

        return f"{len(self.live) - passing(self.live)} of {len(self.live)} tokens, {passing(self.revoked)} of {len(self.revoked)} revocations"


def signal_all(server: Postgres, sent: signal.Signals) -> None:
    children = subprocess.run(["pgrep", "-P", str(server.pid)], capture_output=True, check=False).stdout.split()
    for pid in [server.pid, *map(int, children)]:
        with suppress(ProcessLookupError):
            os.kill(pid, sent)


def postgres_failover(scratch: Path, fault: PostgresFault) -> None:
    with postgres() as primary, postgres(standby_of=primary) as standby, ExitStack() as stack:
        url = f"postgres://keyward@127.0.0.1:{primary.port},127.0.0.1:{standby.port}/failover"
        nodes = two_nodes(stack, scratch, {**primary.create("failover"), "KEYWARD_DATABASE_URL": url})
        if fault == "killed, with synchronous replication":
            primary.set("synchronous_standby_names", "*")
        ledger = Ledger()
        with repeating(ledger.work, nodes):
            time.sleep(4)
            if fault == "killed, with its standby a second behind":
                standby.set("primary_conninfo", "")
                time.sleep(1)
            signal_all(primary, signal.SIGSTOP if fault == "frozen" else signal.SIGKILL)
            stack.callback(signal_all, primary, signal.SIGCONT)
            standby.ask("SELECT pg_promote()")
            promoted = time.monotonic()
            with ThreadPoolExecutor() as pool:
                recovery = max(pool.map(lambda node: milliseconds_until(lambda: send(node, READ).status == 200, promoted), nodes))
            time.sleep(1)
        print(f"| PostgreSQL {fault} | {recovery:,.0f} ms | {ledger.losses(nodes)} |", flush=True)


@dataclass(frozen=True)
class Redis:
    port: int
    pid: int

    def ask(self, *command: object) -> str:
        line = ["redis-cli", "-p", str(self.port), *map(str, command)]
        return subprocess.run(line, capture_output=True, text=True, check=False).stdout

    def is_primary(self) -> bool:
        return self.ask("role").startswith("master")


def redis_with(stack: ExitStack, scratch: Path, settings: str) -> Redis:
    port, directory = free_port(), Path(tempfile.mkdtemp(dir=scratch))
    is_sentinel = settings.startswith("sentinel")
    own = "" if is_sentinel else 'save ""\nrepl-diskless-sync-delay 0'
    (directory / "redis.conf").write_text(f"bind 127.0.0.1\nport {port}\ndir {directory}\n{own}\n{settings}\n")
    command = ["redis-server", directory / "redis.conf", *(["--sentinel"] if is_sentinel else [])]
    return Redis(port, stack.enter_context(started(command, port, WRK_CORE)).pid)


def sentinel_setup(stack: ExitStack, scratch: Path) -> tuple[str, list[Redis], Redis]:
    primary = redis_with(stack, scratch, "")
    replica = redis_with(stack, scratch, f"replicaof 127.0.0.1 {primary.port}")
    milliseconds_until(lambda: "master_link_status:up" in replica.ask("info"))
    sentinel = redis_with(stack, scratch, f"sentinel monitor main 127.0.0.1 {primary.port} 1\nsentinel down-after-milliseconds main 2000")
    return f"redis+sentinel://127.0.0.1:{sentinel.port}/main", [primary, replica], sentinel


def cluster_setup(stack: ExitStack, scratch: Path) -> tuple[str, list[Redis], None]:
    servers = [redis_with(stack, scratch, f"cluster-enabled yes\ncluster-port {free_port()}\ncluster-node-timeout 2000") for _ in range(6)]
    servers[0].ask("--cluster", "create", *(f"127.0.0.1:{server.port}" for server in servers), "--cluster-replicas", 1, "--cluster-yes")
    milliseconds_until(lambda: all("cluster_state:ok" in it.ask("cluster", "info") and "link_status:down" not in it.ask("info") for it in servers))
    return f"redis://127.0.0.1:{servers[0].port}", servers, None


def redis_failover(scratch: Path, database: Postgres, fault: RedisFault) -> None:
    with ExitStack() as stack:
        url, servers, sentinel = (sentinel_setup if fault.startswith("Sentinel") else cluster_setup)(stack, scratch)
        variables = {**database.create(f"beside_{servers[0].port}"), "KEYWARD_REDIS_URL": url, "KEYWARD_METRICS_TOKEN": METRICS_TOKEN}
        nodes = two_nodes(stack, scratch, variables)
        call = Request("/check/envoy/gk/metered/a", "Bearer " + nodes[0].token(as_client("metered", "/token", GRANT)))
        replies: list[Reply] = []
        with repeating(lambda node: replies.append(send(node, call)), nodes):
            time.sleep(3)
            holders = [it for it in servers if any(":probe:" not in key for key in it.ask("keys", "*:quota:*").split())]
            old, new = sorted(holders, key=Redis.is_primary, reverse=True)
            if sentinel and fault == "Sentinel, planned":
                sentinel.ask("sentinel", "failover", "main")
            else:
                os.kill(old.pid, signal.SIGKILL)
            milliseconds_until(new.is_primary)

            def are_back() -> bool:
                metrics = [node.send(Request("/metrics", f"Bearer {METRICS_TOKEN}")).text for node in nodes]
                checkers = [line for line in new.ask("client", "list").splitlines() if " cmd=evalsha " in line]
                return len(checkers) >= 2 and all(find(r"\nkeyward_redis_up (\d)", text) == "1" for text in metrics)

            recovery = milliseconds_until(are_back)
            time.sleep(2)
        passed = sum(reply.status == 200 for reply in replies)
        uncounted = passed - (QUOTA - int(replies[-1].remaining or 0))
        print(f"| Redis {fault} | {recovery:,.0f} ms | {uncounted} of {passed:,} calls from the count; {len(replies) - passed} calls failed |", flush=True)


def report(scratch: Path) -> None:
    
    print("| Failover | From the promotion until both nodes are back | Lost |\n|---|--:|---|")
    of_postgres: tuple[PostgresFault, ...] = ("killed", "killed, with synchronous replication", "killed, with its standby a second behind", "frozen")
    for fault in of_postgres:
        postgres_failover(scratch, fault)
    of_redis: tuple[RedisFault, ...] = ("Sentinel, primary killed", "Sentinel, planned", "Cluster, a shard's primary killed")
    with postgres() as database:
        for redis_fault in of_redis:
            redis_failover(scratch, database, redis_fault)
