#!/usr/bin/env python3
"""Compares this build with another keyward binary on the rows of run.py, and prints a Markdown table.

Both servers share one core and are loaded at the same time, so a host whose speed varies slows both alike.
The result is requests for each second of a server's CPU. Give it this build's own binary to see the error.
"""

import argparse
import statistics
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import others
from harness import BINARY, Server, prepared, serve
from load import Load, Work
from run import keyward_works
from signed import Signer


def cpu_seconds(server: Server) -> float:
    """From the scheduler, which counts nanoseconds where /proc/PID/stat counts ticks."""
    return sum(int(thread.read_text().split()[0]) for thread in Path(f"/proc/{server.pid}/task").glob("*/schedstat")) / 1e9


def rates_together(loads: Sequence[Load], seconds: int) -> list[float]:
    # Signed before either load starts, since signing takes seconds.
    ready = [replace(load, requests=load.for_round(seconds), supply=None) for load in loads]
    before = [cpu_seconds(load.server) for load in ready]
    with ExitStack() as stack:
        running = [stack.enter_context(load.wrk(seconds)) for load in ready]
        rounds = [load.outcome(process) for load, process in zip(ready, running)]
    return [one.requests / (cpu_seconds(load.server) - start) for one, load, start in zip(rounds, ready, before)]


def works_of(binary: Path, directory: Path, backend: int, stack: ExitStack) -> dict[str, Work]:
    directory.mkdir()
    signer = Signer()
    es256, rs256 = (stack.enter_context(serve(directory / name, name, backend, signer.catalog(), binary=binary)) for name in ("ES256", "RS256"))
    return keyward_works(es256, rs256, signer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the keyward binary to compare with")
    parser.add_argument("--seconds", type=int, default=2, help="the length of a round")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--only", default="", help="only the rows whose name has this text")
    options = parser.parse_args()
    with prepared() as scratch, others.backend(scratch) as backend, ExitStack() as stack:
        ours = works_of(BINARY, scratch / "this", backend, stack)
        theirs = works_of(options.other.resolve(), scratch / "other", backend, stack)
        print("| Work | This build | The other | Ratio | Lowest | Highest |\n|---|--:|--:|--:|--:|--:|")
        for name in (name for name in ours if options.only in name):
            # Warms each server up, and checks that its answers are the work that the row names.
            ours[name].run(1)
            theirs[name].run(1)
            rounds = [rates_together([ours[name].load, theirs[name].load], options.seconds) for _ in range(options.rounds)]
            this, other = (statistics.median(rates) for rates in zip(*rounds))
            ratios = [ours_rate / their_rate for ours_rate, their_rate in rounds]
            print(f"| {name} | {this:,.0f} | {other:,.0f} | {statistics.median(ratios):.2f} | {min(ratios):.2f} | {max(ratios):.2f} |", flush=True)


if __name__ == "__main__":
    main()
