#!/usr/bin/env python3
"""Imports a large OpenAPI file, and compares `/check` at an API of 10,000 resources with one of ten.

GitHub's description is generated/api.github.com.json in the npm package @octokit/openapi.
"""

import argparse
import json
import statistics
import time
import urllib.request
from contextlib import ExitStack
from pathlib import Path

from compare import rates_together
from harness import GRANT, HTTP, Request, Server, as_client, prepared, serve
from load import Load, insist

PUBLISHER = """
[[accounts]]
username = "publisher"
password = "publisher-password"
roles = ["publisher"]
"""

# Each is a template with N for a number, and a path that it matches.
SHAPES = {
    "A parameter": ("/things-N/{id}", "/things-7/42"),
    "A parameter and text": ("/things/{id}:verb-N", "/things/42:verb-7"),
}


def import_file(server: Server, file: Path) -> tuple[float, int]:
    """The seconds that it took, and the resources that it made."""
    headers = {"Authorization": server.sign_in("publisher")}
    request = urllib.request.Request(f"{server.url}/api/v2/apis/large/openapi", file.read_bytes(), headers, method="PUT")
    began = time.monotonic()
    with HTTP.open(request, timeout=60) as answer:
        text = answer.read()
    return time.monotonic() - began, len(json.loads(text)["data"]["resources"])


def catalog_of(template: str, count: int) -> str:
    resources = ",\n".join(f'{{ method = "GET", path = "{template.replace("N", str(n))}", scope = "read" }}' for n in range(count))
    return f"""
[[apis]]
id = "wide"
owner = "bench"
scopes = [{{ name = "read" }}]
resources = [{resources}]

[[applications]]
name = "wide"
owner = "bench"
subscriptions = [{{ api = "wide" }}]
keys = [{{ type = "production", consumer_key = "wide", consumer_secret = "wide-secret" }}]
"""


def matching_ratio(scratch: Path, template: str, path: str, seconds: int, rounds: int) -> float:
    with ExitStack() as stack:
        loads = []
        for count in (10_000, 10):
            server = stack.enter_context(serve(scratch / str(count), "ES256", 9, catalog_of(template, count)))
            token = server.token(as_client("wide", "/token", f"{GRANT}&scope=read"))
            request = Request(f"/check/envoy/gk/wide{path}", f"Bearer {token}")
            server.send(request)
            loads.append(Load(server, [request]))
        return statistics.median(many / few for many, few in (rates_together(loads, seconds) for _ in range(rounds)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help="the OpenAPI file to import")
    parser.add_argument("--seconds", type=int, default=2, help="the length of a round")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    file = options.file
    with prepared() as scratch:
        with serve(scratch / "import", "ES256", 9, PUBLISHER) as server:
            seconds, resources = import_file(server, file)
            insist(resources > 0, "the import made no resource")
            size = file.stat().st_size / 1e6
            print(f"{size:.1f} MB with {resources:,} operations: {seconds:.2f} s, and {server.megabytes('VmHWM'):.0f} MB at the most\n")
        print("| Path | `/check` at 10,000 resources, as a share of the rate at ten |\n|---|--:|")
        for number, (name, (template, path)) in enumerate(SHAPES.items()):
            (scratch / str(number)).mkdir()
            ratio = matching_ratio(scratch / str(number), template, path, options.seconds, options.rounds)
            print(f"| {name} | {ratio:.2f} |", flush=True)


if __name__ == "__main__":
    main()
