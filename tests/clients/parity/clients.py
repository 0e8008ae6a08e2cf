"""Makes one call, and flattens what the client and the backend saw into a dictionary."""

import hashlib
import json
import queue
import socket
from dataclasses import dataclass

import grpc
import h11


@dataclass
class Gateway:
    http: str
    grpc: str
    token: str


def seen_by_backend(body):
    try:
        seen = json.loads(body)
    except ValueError:
        return {"body": "unreadable" if body else ""}
    if "headers" not in seen:
        return {"refusal": seen["description"]}
    flat = {f"backend.{name}": value for name, value in seen.items() if not isinstance(value, dict)}
    for part in ("headers", "trailers"):
        flat.update({f"backend.{part}.{name}": value for name, value in seen.get(part, {}).items()})
    return flat


def described(body):
    return f"{len(body)} bytes, {hashlib.sha256(body).hexdigest()[:8]}"


def http(line, *headers, body=b"", framing=None):
    """The request goes out exactly as written. h11 reads the answer."""

    def call(gateway):
        lines = [f"{line} HTTP/1.1", f"Host: {gateway.http}", f"Authorization: Bearer {gateway.token}", *headers]
        lines += [framing or f"Content-Length: {len(body)}"] if body else []
        parser = h11.Connection(h11.CLIENT)
        parser.send(h11.Request(method=line.split()[0], target="/", headers=[("Host", "a")]))
        host, port = gateway.http.split(":")
        seen, content = {}, b""
        with socket.create_connection((host, port), timeout=30) as connection:
            connection.sendall("\r\n".join([*lines, "", ""]).encode() + body)
            while True:
                match event := parser.next_event():
                    case h11.NEED_DATA:
                        parser.receive_data(connection.recv(65536))
                    case h11.InformationalResponse() if event.status_code != 100:
                        seen["interim"] = event.status_code
                    case h11.Response():
                        seen["status"] = f"{event.status_code} {event.reason.decode()}"
                        seen.update(fields("headers", event.headers, gateway))
                    case h11.Data():
                        content += event.data
                    case h11.EndOfMessage():
                        return {**seen, **fields("trailers", event.headers, gateway), **seen_by_backend(content)}

    return call


def fields(part, lines, gateway):
    return {f"{part}.{name.decode()}": value.decode().replace(gateway.http, "PUBLIC") for name, value in lines}


def after(first, second):
    return lambda gateway: {"first status": first(gateway)["status"], **second(gateway)}


def rpc(converse):
    """`converse` gets a function that starts a call, and returns what it saw and the call."""

    def call(gateway):
        with grpc.insecure_channel(gateway.grpc, [("grpc.enable_http_proxy", 0)]) as channel:

            def start(kind, method, request, timeout=None, token=gateway.token, service="demo.Echo", **options):
                metadata = [("authorization", f"Bearer {token}"), ("colour", "red"), ("raw-bin", b"\x01")]
                method = getattr(channel, kind)(f"/{service}/{method}")
                return (method.future if kind.endswith("unary") else method)(request, timeout, metadata, **options)

            try:
                seen, made = converse(start)
            except grpc.RpcError as error:
                seen, made = {}, error
            seen.update({"status": made.code().name, "details": made.details()})
            seen.update({f"headers.{name}": value for name, value in made.initial_metadata() or ()})
            return {**seen, **{f"trailers.{name}": value for name, value in made.trailing_metadata() or ()}}

    return call


def unary(method, message, **options):
    def converse(start):
        made = start("unary_unary", method, message, **options)
        return seen_by_backend(made.result()), made

    return rpc(converse)


@rpc
def server_streaming(start):
    made = start("unary_stream", "Count", b"3")
    return {"messages": list(made)}, made


@rpc
def client_streaming(start):
    made = start("stream_unary", "Join", iter([b"a", b"b", b"c"]))
    return {"messages": [made.result()]}, made


@rpc
def taking_turns(start):
    """Each message waits for the answer to the one before, so any buffering would hang it."""
    outgoing = queue.Queue()
    made = start("stream_stream", "Chat", iter(outgoing.get, None), timeout=20)
    answers = [outgoing.put(message) or next(made) for message in (b"a", b"b", b"c")]
    outgoing.put(None)
    return {"messages": answers + list(made)}, made


@rpc
def cancelled(start):
    made = start("unary_stream", "Wait", b"begun")
    first = next(made)
    made.cancel()
    return {"messages": [first], "backend.call": start("unary_unary", "Ended", b"").result()}, made


def past_deadline(first_message):
    def converse(start):
        made = start("unary_stream", "Wait", first_message, timeout=1)
        made.code()
        return {"backend.call": start("unary_unary", "Ended", b"").result()}, made

    # Any of the three parties may be the first to notice, and each has its own words for it.
    return lambda gateway: {name: value for name, value in rpc(converse)(gateway).items() if name in ("status", "backend.call")}
