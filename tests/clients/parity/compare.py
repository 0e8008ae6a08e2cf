"""Sends each row of table.py through nginx and through Keyward, and fails on a difference that is not named.

Arguments: the address of a Keyward whose application "planner" has the secret "planner-secret", and an
admin's management key.
"""

import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from fnmatch import fnmatchcase
from pathlib import Path

import requests

from clients import Gateway
from table import EVERYWHERE, GRPC_USAGE, ROWS

HERE = Path(__file__).parent


def free_ports(*names):
    with ExitStack() as stack:
        return {name: stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for name in names}


def eventually(holds):
    deadline = time.monotonic() + 60
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.1)
    return holds()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def nginx_configuration(ports):
    def locations(at):
        backend = f"http://127.0.0.1:{ports[at]}"
        return f"""
            location /{at}/ {{ proxy_pass {backend}; }}
            location /{at}-gql {{ proxy_pass {backend}/graphql; }}
            location /{at}-slash {{ proxy_pass {backend}/graphql/; }}
            location /{at}-store {{ proxy_pass {backend}/shop; proxy_cookie_path /shop /{at}-store; }}"""

    paths = "".join(f"{kind}_temp_path {kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    return f"""
        daemon off; master_process off; pid nginx.pid; events {{}}
        http {{
          access_log off; {paths} proxy_http_version 1.1; client_max_body_size 0;
          server {{
            listen 127.0.0.1:{ports["nginx"]}; {locations("gunicorn")} {locations("node")}
            location /h2/ {{ proxy_pass http://127.0.0.1:{ports["node"]}; }}
          }}
          server {{ listen 127.0.0.1:{ports["nginx_grpc"]} http2; location / {{ grpc_pass 127.0.0.1:{ports["grpc"]}; }} }}
        }}"""


def keyward_apis(ports):
    def resources(*lines):
        return [dict(zip(("method", "path", "scope"), line.split())) for line in lines]

    listed = resources("GET /stops/{id}", "DELETE /stops/{id}", "POST /stops", "GET /settings", "GET /files/*", "POST /files/*")
    for at in ("gunicorn", "node"):
        backend = f"http://127.0.0.1:{ports[at]}"
        allowed = {"allow_encoded_slashes": True, "allow_irregular_paths": True}
        yield {"id": at, "endpoints": [f"{backend}/{at}"], "resources": listed, **allowed}
        for name, path in (("gql", "/graphql"), ("slash", "/graphql/"), ("store", "/shop")):
            yield {"id": f"{at}-{name}", "endpoints": [backend + path]}
    yield {"id": "h2", "endpoints": [f"http://127.0.0.1:{ports['node_http2']}/h2"], "upstream_http2": True}
    methods = [f"POST /{name}" for name in ("Say", "Secret secret", "Fail", "Count", "Join", "Chat", "Wait", "Ended")]
    yield {
        "id": "echo",
        "context": "/demo.Echo",
        "protocol": "grpc",
        "endpoints": [f"http://127.0.0.1:{ports['grpc']}"],
        "health_check": {"path": "/grpc.health.v1.Health/Check"},
        "scopes": [{"name": "secret"}],
        "resources": resources(*methods),
    }


def start_servers(stack, ports):
    directory = stack.enter_context(tempfile.TemporaryDirectory())
    Path(directory, "nginx.conf").write_text(nginx_configuration(ports))
    gunicorn = ["--threads", "2", "--log-level", "error", "--pythonpath", HERE, "--bind", f"127.0.0.1:{ports['gunicorn']}"]
    for command in (
        [sys.executable, "-B", "-m", "gunicorn", *gunicorn, "wsgi_backend:app"],
        ["node", HERE / "node_backend.mjs", str(ports["node"]), str(ports["node_http2"])],
        [sys.executable, HERE / "grpc_backend.py", str(ports["grpc"])],
        ["nginx", "-e", "stderr", "-c", "nginx.conf", "-p", directory],
    ):
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=directory)).terminate)
    assert eventually(lambda: all(map(is_listening, ports.values()))), "a server did not start"


def faults(row, nginx, keyward):
    def is_among(name, patterns):
        return any(fnmatchcase(name, pattern) for pattern in patterns.split())

    for name, expected in row.expect.items():
        found = keyward.get(name)
        if not (fnmatchcase(found, expected) if isinstance(found, str) and isinstance(expected, str) else found == expected):
            yield f"{name} is {found!r}, and not {expected!r}, in {keyward}"
    different = sorted(name for name in {*nginx, *keyward} if nginx.get(name) != keyward.get(name))
    for name in different:
        if not any(is_among(name, patterns) for patterns in (*EVERYWHERE.values(), *row.differs.values())):
            yield f"{name} is {nginx.get(name)!r} through nginx, and {keyward.get(name)!r} through Keyward"
    for reason, patterns in row.differs.items():
        if not any(is_among(name, patterns) for name in different):
            yield f"nothing differs because {reason}"


def main(address, management_key):
    def manage(method, path, **options):
        answer = requests.request(method, f"http://{address}/api/v2{path}", headers={"Authorization": f"Token {management_key}"}, **options)
        assert answer.ok, answer.text
        return answer.json()["data"]

    def grpc_usage():
        calls = Counter()
        for line in manage("GET", "/usage?api=echo&page_size=100"):
            calls[line["resource"], line["outcome"]] += line["calls"]
        return calls

    ports = free_ports("gunicorn", "node", "node_http2", "grpc", "nginx", "nginx_grpc")
    found = []
    with ExitStack() as stack:
        start_servers(stack, ports)
        [application] = [it for it in manage("GET", "/applications") if it["name"] == "planner"]
        for api in keyward_apis(ports):
            manage("POST", "/apis", json={"context": f"/{api['id']}", "status": "published", **api})
            manage("POST", "/subscriptions", json={"api": api["id"], "application_id": application["id"]})
        form = {"grant_type": "client_credentials"}
        token = requests.post(f"http://{address}/token", form, auth=("planner", "planner-secret")).json()["access_token"]
        nginx = Gateway(f"127.0.0.1:{ports['nginx']}", f"127.0.0.1:{ports['nginx_grpc']}", token)
        for row in ROWS:
            found += [f"{row.name}: {fault}" for fault in faults(row, row.call(nginx), row.call(Gateway(address, address, token)))]
        if not eventually(lambda: manage("GET", "/apis/echo/endpoints")[0]["state"] == "up"):
            found.append(f"the gRPC endpoint is not up: {manage('GET', '/apis/echo/endpoints')}")
    # A call that ends at its deadline counts as abandoned if it was slow to reach Keyward.
    if not eventually(lambda: (calls := grpc_usage()) >= Counter(GRPC_USAGE) and calls["POST /Wait", "abandoned"] + calls["POST /Wait", "timeout"] == 3):
        found.append(f"the gRPC usage is {grpc_usage()}")
    if found:
        sys.exit("\n".join(found))
    print(f"{len(ROWS)} calls")


if __name__ == "__main__":
    main(*sys.argv[1:])
