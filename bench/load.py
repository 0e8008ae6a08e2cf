"""Putting load on a server with wrk."""

import json
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from harness import ROOT, WRK_CORE, Answer, Request, Server

CONNECTIONS = 64
SAMPLE = 5
# More than one core can verify. If they ran out, the repeats would be refused and the run be void.
SIGNED_A_SECOND = 25_000
Order = Literal["random", "in-turn"]


@dataclass(frozen=True)
class Round:
    rate: float
    p50_ms: float = 0
    p99_ms: float = 0
    requests: int = 0
    megabytes: float = 0


@dataclass
class Load:
    server: Server
    requests: Sequence[Request]
    order: Order = "random"
    status: int = 200
    connections: int = CONNECTIONS
    # For requests that work only once: it makes that many new ones.
    supply: Callable[[int], Sequence[Request]] | None = None

    def sample(self) -> Sequence[Request]:
        return self.supply(SAMPLE) if self.supply else [self.requests[n % len(self.requests)] for n in range(SAMPLE)]

    def for_round(self, seconds: int) -> Sequence[Request]:
        return self.supply(SIGNED_A_SECOND * seconds) if self.supply else self.requests

    @contextmanager
    def wrk(self, seconds: int, *more: Path) -> Iterator[subprocess.Popen[str]]:
        with tempfile.NamedTemporaryFile("w", newline="") as file:
            file.write("\0".join(request.on_the_wire() for request in self.for_round(seconds)))
            file.flush()
            flags = ["-t1", f"-c{self.connections}", f"-d{seconds}s", "--timeout", "10s", "-s", str(ROOT / "bench/load.lua")]
            line = ["taskset", "-c", WRK_CORE, "wrk", *flags, self.server.url, "--", file.name, self.order, str(self.status), *map(str, more)]
            with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as process:
                try:
                    yield process
                finally:
                    process.terminate()

    def outcome(self, process: subprocess.Popen[str]) -> Round:
        output = process.communicate()[0]
        found = json.loads(output.splitlines()[-1])
        if found["failed"] or (found["refused"] and self.status == 200) or not found["requests"]:
            raise SystemExit(f"the run on {self.requests[0].path} is void, since not every answer was a {self.status}:\n{output}")
        return Round(found["requests"] / found["seconds"], found["p50_ms"], found["p99_ms"], found["requests"], self.server.megabytes())

    def run(self, seconds: int) -> Round:
        with self.wrk(seconds) as process:
            return self.outcome(process)

    def answers(self) -> list[str]:
        """Sends every request once."""
        with tempfile.NamedTemporaryFile("r") as file, self.wrk(3600, Path(file.name)) as process:
            if process.wait() != 0:
                raise SystemExit(f"not every answer from {self.requests[0].path} was a {self.status}")
            return file.read().splitlines()


@dataclass
class Work:
    """One row of a table."""

    load: Load
    # Most answers are a 200 whatever they say. This ends the run unless they are the work that the row names.
    verify: Callable[[list[Answer]], None] | None = None
    beside: Callable[[int], AbstractContextManager[object]] = lambda _seconds: nullcontext()
    rounds: list[Round] = field(default_factory=list)

    def run(self, seconds: int) -> Round:
        requests = self.load.sample() if self.verify else []
        with self.beside(seconds), self.load.wrk(seconds) as process:
            time.sleep(seconds / 2)
            sample = [self.load.server.send(request) for request in requests]
            outcome = self.load.outcome(process)
        if self.verify:
            self.verify(sample)
        return outcome


def median(rounds: Iterable[Round], by: Callable[[Round], float] = lambda one: one.rate) -> Round:
    ordered = sorted(rounds, key=by)
    return ordered[len(ordered) // 2]


def insist(holds: bool, otherwise: str) -> None:
    if not holds:
        raise SystemExit(f"the run is void: {otherwise}")


def are_active(answers: list[Answer]) -> None:
    insist(all(answer.field("active") for answer in answers), "a token is not active")


def have_quota(answers: list[Answer]) -> None:
    insist(all("ratelimit-remaining" in answer.headers for answer in answers), "a call has no quota")
