"""The calls, what Keyward must make of each, and each way in which that is meant to differ from nginx."""

from dataclasses import dataclass, field
from typing import Callable

import grpc

import clients
from clients import after, described, http, unary

# These may differ in any row.
EVERYWHERE = {
    "Keyward tells the backend who calls, and how": "backend.headers.x-keyward-* backend.headers.x-forwarded-* backend.headers.via",
    "Keyward gives each call an id": "*.x-request-id",
    "the caller's token is Keyward's": "backend.headers.authorization",
    "an answer shares the portal's origin": "*.content-security-policy *.x-content-type-options",
    "nginx replaces the backend's Server with its own": "headers.server trailers.server",
    "each proxy keeps and frames its own connections": "*headers.connection headers.transfer-encoding *.content-length",
    "the two calls are made at different times": "*.date",
}

REFUSED = "headers.* trailers.* backend.* status details body refusal"
UPLOAD = bytes(range(256)) * 4000
CHUNKED = b"3\r\none\r\n3\r\ntwo\r\n0\r\n"


@dataclass
class Row:
    name: str
    call: Callable
    # Patterns for what is seen through Keyward.
    expect: dict
    # A reason, and the names that differ for it.
    differs: dict = field(default_factory=dict)


def for_any_backend(at):
    def passes(line, *headers):
        method, target = line.split()
        expect = {"status": "200 OK", "backend.method": method, "backend.target": f"/{at}{target}".replace("[", "[[]")}
        return Row(f"{at}: {line}", http(f"{method} /{at}{target}", *headers), expect)

    def answers(header, value, rewritten, differs=None):
        call = http(f"GET /{at}-store/a", f"X-Answer-{header}: {value}")
        return Row(f"{at}: {header}: {value}", call, {f"headers.{header}": rewritten}, {differs: f"headers.{header}"} if differs else {})

    def maps(line, target):
        return Row(f"{at}: {line}", http(line), {"backend.target": target})

    store = f"/{at}-store"
    only_location = "nginx rewrites only an absolute Location or Refresh"
    return [
        passes("GET /stops/7"),
        passes("GET /stops/7/"),
        passes("GET /stops/7?"),
        passes("GET /stops/%C3%A5;v=1?a[]=1&&b=%2F+{}|"),
        passes("DELETE /stops/7"),
        passes("GET /settings?key=colour&authkey=a-key-that-is-the-backends", "X-API-Key: the-backends-own-key"),
        passes("GET /files/group%2Fproject"),
        passes("GET /files/https%3A%2F%2Fexample.org%2Fa"),
        passes("GET /files//a"),
        passes("GET /files/DOMAIN%5Cuser"),
        passes("GET /stops/7", "Cookie: a=1; b=2", "Range: bytes=0-", "If-None-Match: \"7\"", "Accept-Encoding: br"),
        Row(f"{at}: HEAD", http(f"HEAD /{at}/stops/7"), {"status": "200 OK", "body": ""}),
        Row(f"{at}: 304", http(f"GET /{at}/stops/7", "X-Status: 304 Not Modified"), {"status": "304 Not Modified"}),
        Row(f"{at}: a reason phrase", http(f"GET /{at}/stops/7", "X-Status: 422 Bad Stop"), {"status": "422 Bad Stop"}),
        Row(f"{at}: an upload", http(f"POST /{at}/stops", "Expect: 100-continue", body=UPLOAD), {"backend.body": described(UPLOAD)}),
        Row(
            f"{at}: a chunked upload",
            http(f"POST /{at}/stops", body=CHUNKED + b"\r\n", framing="Transfer-Encoding: chunked"),
            {"backend.body": described(b"onetwo")},
            {"nginx holds a whole upload, and Keyward streams it": "backend.headers.transfer-encoding"},
        ),
        Row(
            f"{at}: a call after a refused upload",
            after(http(f"POST /{at}/files/too-large", body=UPLOAD[:100_000]), http(f"POST /{at}/stops", body=b"a")),
            {"first status": "413 *", "status": "200 OK"},
        ),
        maps(f"POST /{at}-gql", "/graphql"),
        maps(f"GET /{at}-gql?wsdl", "/graphql?wsdl"),
        maps(f"GET /{at}-gql/", "/graphql/"),
        maps(f"GET /{at}-slash", "/graphql/"),
        answers("set-cookie", "sid=1; Path=/shop", f"sid=1; Path={store}"),
        answers("set-cookie", "sid=1; Path=/shop/cart; HttpOnly", f"sid=1; Path={store}/cart; HttpOnly"),
        answers("set-cookie", "sid=1; Path=/", f"sid=1; Path={store}", "no cookie may reach the portal"),
        answers("location", "http://SELF/shop/orders/7?a=1", f"http://PUBLIC{store}/orders/7?a=1"),
        answers("location", f"{store}/orders/7", f"{store}/orders/7"),
        answers("location", "https://elsewhere.example/shop/7", "https://elsewhere.example/shop/7"),
        answers("location", "/shop/orders/7", f"{store}/orders/7", only_location),
        answers("content-location", "http://SELF/shop/orders/7", f"http://PUBLIC{store}/orders/7", only_location),
        answers("link", '<http://SELF/shop?page=2>; rel="next"', f'<http://PUBLIC{store}?page=2>; rel="next"', only_location),
        Row(
            f"{at}: a dot segment",
            http(f"GET /{at}/files/a%2F..%2Fb"),
            {"status": "400 *", "refusal": "*. or .. segment"},
            {"dot segments are always refused": REFUSED},
        ),
        Row(
            f"{at}: an encoded slash that is not allowed",
            http(f"GET {store}/a%2Fb"),
            {"status": "400 *", "refusal": "*allow_encoded_slashes"},
            {"an API has to allow encoded slashes": REFUSED},
        ),
        Row(
            f"{at}: a raw quote",
            http(f'GET /{at}/stops/7?name="a"'),
            {"status": "400 *", "refusal": "*double quote as %22*"},
            {"hyper takes no raw quote in a query": REFUSED},
        ),
        Row(
            f"{at}: a request in gzip",
            http(f"POST /{at}/stops", body=CHUNKED + b"\r\n", framing="Transfer-Encoding: gzip, chunked"),
            {"status": "501 *", "refusal": "*Content-Encoding*"},
            {"each has its own error page": "headers.content-type body refusal"},
        ),
        Row(
            f"{at}: a forged identity",
            http(f"GET /{at}/stops/7", "X-Keyward-Client-Id: forged", "X-Real-IP: forged"),
            {"backend.headers.x-keyward-client-id": "planner"},
            {"a client cannot say who it is": "backend.headers.x-real-ip"},
        ),
    ]


UNLABELLED = {"nginx passes the coded bytes on with no label, against RFC 9112": "body backend.*"}
DROPS_TRAILERS = "nginx drops trailers"

NODE = [
    Row("an answer in gzip", http("GET /node/files/gzip"), {"backend.target": "/node/files/gzip"}, UNLABELLED),
    Row("an answer in deflate", http("GET /node/files/deflate"), {"backend.target": "/node/files/deflate"}, UNLABELLED),
    Row(
        "an answer in an unknown coding",
        http("GET /node/files/compress"),
        {"status": "502 *", "refusal": "*Transfer-Encoding*"},
        {"Keyward passes on no coded bytes without their label": REFUSED},
    ),
    Row(
        "early hints",
        http("GET /node/files/hints"),
        {"status": "200 OK", "backend.target": "/node/files/hints"},
        {"hyper cannot send a 103": "interim headers.* backend.*"},
    ),
    Row(
        "an answer's trailers",
        http("GET /node/files/trailers", "TE: trailers"),
        {"trailers.x-checksum": "7", "trailers.set-cookie": None},
        {DROPS_TRAILERS: "trailers.x-checksum backend.headers.te", "no cookie may reach the portal": "headers.trailer"},
    ),
    Row(
        "a request's trailers",
        http(
            "POST /node/stops",
            "Trailer: X-Checksum, X-Keyward-User",
            body=CHUNKED + b"X-Checksum: 7\r\nX-Keyward-User: forged\r\n\r\n",
            framing="Transfer-Encoding: chunked",
        ),
        {"backend.trailers.x-checksum": "7", "backend.trailers.x-keyward-user": None},
        {
            DROPS_TRAILERS: "backend.trailers.x-checksum backend.headers.transfer-encoding",
            "a client cannot say who it is": "backend.headers.trailer",
        },
    ),
]

IN_HTTP2 = {"nginx proxies only HTTP/1.1, here to another port": "backend.version backend.headers.host"}

HTTP2 = [
    Row("HTTP/2: GET", http("GET /h2/a?b=c"), {"backend.version": "2.0", "backend.target": "/h2/a?b=c"}, IN_HTTP2),
    Row("HTTP/2: an upload", http("PUT /h2/a", body=UPLOAD), {"backend.body": described(UPLOAD)}, IN_HTTP2),
    Row(
        "HTTP/2: trailers",
        http("GET /h2/trailers", "TE: trailers"),
        {"trailers.x-checksum": "7", "trailers.set-cookie": None},
        {**IN_HTTP2, DROPS_TRAILERS: "trailers.x-checksum backend.headers.te", "no cookie may reach the portal": "headers.trailer"},
    ),
]

OK = {"status": "OK"}
CHECKED = {"nginx checks nothing": REFUSED}

GRPC = [
    Row("gRPC: unary", unary("Say", b"a"), {**OK, "headers.first": "1", "trailers.detail-bin": b"\x00\xff", "backend.headers.colour": "red"}),
    Row("gRPC: a large message", unary("Say", UPLOAD * 3), {**OK, "backend.body": 3 * len(UPLOAD)}),
    Row("gRPC: compressed", unary("Say", UPLOAD, compression=grpc.Compression.Gzip), {**OK, "backend.body": len(UPLOAD)}),
    Row("gRPC: the backend's status", unary("Fail", b"NOT_FOUND"), {"status": "NOT_FOUND", "details": "no such färg"}),
    Row("gRPC: the backend's failure", unary("Fail", b"INTERNAL"), {"status": "INTERNAL"}),
    Row("gRPC: server streaming", clients.server_streaming, {**OK, "messages": [b"0", b"1", b"2"]}),
    Row("gRPC: client streaming", clients.client_streaming, {**OK, "messages": [b"a+b+c"]}),
    Row("gRPC: both streaming", clients.taking_turns, {**OK, "messages": [b"A", b"B", b"C"]}),
    Row("gRPC: a deadline", unary("Say", b"a", timeout=100), {**OK, "backend.deadline": 100}),
    Row("gRPC: late to begin", clients.past_deadline(b""), {"status": "DEADLINE_EXCEEDED", "backend.call": b"ended"}),
    Row("gRPC: late to end", clients.past_deadline(b"begun"), {"status": "DEADLINE_EXCEEDED", "backend.call": b"ended"}),
    Row("gRPC: cancelled", clients.cancelled, {"status": "CANCELLED", "backend.call": b"ended"}),
    Row("gRPC: a wrong token", unary("Say", b"a", token="wrong"), {"status": "UNAUTHENTICATED", "details": "*unknown, expired*"}, CHECKED),
    Row("gRPC: a missing scope", unary("Secret", b"a"), {"status": "PERMISSION_DENIED", "trailers.x-keyward-code": "900910"}, CHECKED),
    Row("gRPC: an unknown method", unary("Other", b"a"), {"status": "UNIMPLEMENTED"}, CHECKED),
    Row("gRPC: an unknown service", unary("Say", b"a", service="demo.Other"), {"status": "UNIMPLEMENTED"}, CHECKED),
]

# What the rows above leave in the usage of the gRPC API.
GRPC_USAGE = {
    ("POST /Say", "ok"): 4,
    ("POST /Fail", "client_error"): 1,
    ("POST /Fail", "server_error"): 1,
    ("POST /Count", "ok"): 1,
    ("POST /Join", "ok"): 1,
    ("POST /Chat", "ok"): 1,
    ("POST /Ended", "ok"): 3,
    ("POST /Secret", "missing_scope"): 1,
    (None, "no_resource"): 1,
}

ROWS = [*for_any_backend("gunicorn"), *for_any_backend("node"), *NODE, *HTTP2, *GRPC]
