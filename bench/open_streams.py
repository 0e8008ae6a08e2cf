#!/usr/bin/env python3
"""Measures what idle WebSockets and event streams cost, and how soon a revocation ends them all.

The token is revoked at a second server, so the time includes the change feed. All traffic stays on loopback.
"""

import argparse
import asyncio
import resource
import time
from dataclasses import dataclass
from pathlib import Path

import others
from harness import GRANT, STOP, WRK_CORE, Server, as_client, prepared, resume, serve

OPENED_AT_ONCE = 200
Connection = tuple[asyncio.StreamReader, asyncio.StreamWriter]


@dataclass(frozen=True)
class Kind:
    name: str
    request_headers: str
    answer: bytes
    # What the client must get when the stream is ended.
    ending: bytes


KINDS = [
    Kind(
        "WebSockets",
        "Connection: Upgrade\r\nUpgrade: websocket\r\n",
        b"HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
        (1008).to_bytes(2, "big"),
    ),
    Kind("Event streams", "", b"HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\n\r\n", b"0\r\n\r\n"),
]


async def open_stream(server: Server, kind: Kind, token: str) -> Connection:
    reader, writer = await asyncio.open_connection("127.0.0.1", int(server.url.rsplit(":", 1)[1]))
    writer.write(f"GET {STOP} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\n{kind.request_headers}\r\n".encode())
    head = await reader.readuntil(b"\r\n\r\n")
    if head[:12] != kind.answer[:12]:
        raise SystemExit(f"a stream was refused: {head!r}")
    return reader, writer


async def idle_cpu(server: Server, seconds: int) -> float:
    """As a share of one core."""
    await asyncio.sleep(1)
    before = others.cpu_seconds(server.pid)
    await asyncio.sleep(seconds)
    return (others.cpu_seconds(server.pid) - before) / seconds


async def measure(scratch: Path, kind: Kind, count: int, seconds: int) -> str:
    # The backend keeps its connections, and never sends more than the head.
    kept: list[asyncio.StreamWriter] = []

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        await reader.readuntil(b"\r\n\r\n")
        writer.write(kind.answer)
        kept.append(writer)

    backend = await asyncio.start_server(answer, "127.0.0.1", 0, backlog=OPENED_AT_ONCE)
    data_dir = scratch / kind.name.replace(" ", "-")
    room = {"KEYWARD_MAX_CONNECTIONS": str(count + 100)}
    with (
        serve(data_dir, "ES256", backend.sockets[0].getsockname()[1], variables=room) as server,
        resume(data_dir, "--signing-algorithm", "ES256", core=WRK_CORE) as second,
    ):
        token = server.token(as_client("repeat", "/token", f"{GRANT}&scope=read"))
        cpu_without, memory_without = await idle_cpu(server, seconds), server.megabytes()
        streams: list[Connection] = []
        while len(streams) < count:
            streams += await asyncio.gather(*(open_stream(server, kind, token) for _ in range(min(OPENED_AT_ONCE, count - len(streams)))))
        cpu, memory = await idle_cpu(server, seconds), server.megabytes()

        endings = asyncio.gather(*(reader.readuntil(kind.ending) for reader, _ in streams))
        await asyncio.sleep(1)
        if endings.done():
            raise SystemExit("the streams ended before the revocation")
        began = time.monotonic()
        second.send(as_client("repeat", "/revoke", f"token={token}"))
        await asyncio.wait_for(endings, 30)
        ended = time.monotonic() - began
    for writer in [*kept, *(writer for _, writer in streams)]:
        writer.close()
    backend.close()
    each = (memory - memory_without) * 1000 / count
    return f"| {count:,} {kind.name} | {cpu:.1%} | {cpu_without:.1%} | {each:.0f} kB | {ended * 1000:,.0f} ms |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=10_000)
    parser.add_argument("--seconds", type=int, default=20, help="how long the CPU is watched")
    options = parser.parse_args()
    files = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, files))
    # A stream takes two open files, here and in the server. The table has the number that there was room for.
    count = min(options.streams, (files - 200) // 2)
    with prepared() as scratch:
        print("| Idle | CPU | CPU with none | Memory for each | From a revocation until all have ended |\n|---|--:|--:|--:|--:|")
        for kind in KINDS:
            print(asyncio.run(measure(scratch, kind, count, options.seconds)))


if __name__ == "__main__":
    main()
