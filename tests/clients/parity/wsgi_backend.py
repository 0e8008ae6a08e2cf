"""A backend for gunicorn. It describes each request, unless the last segment names something else to do."""

import hashlib
import json


def app(environ, start_response):
    headers = {name[5:].lower().replace("_", "-"): value for name, value in environ.items() if name.startswith("HTTP_")}
    if environ["PATH_INFO"].endswith("/too-large"):
        start_response("413 Content Too Large", [("Content-Length", "0")])
        return []
    body = environ["wsgi.input"].read()
    seen = {
        "method": environ["REQUEST_METHOD"],
        "target": environ["RAW_URI"],
        "headers": headers,
        "body": f"{len(body)} bytes, {hashlib.sha256(body).hexdigest()[:8]}",
    }
    text = json.dumps(seen).encode()
    answer = [(name[9:], value.replace("SELF", headers["host"])) for name, value in headers.items() if name.startswith("x-answer-")]
    status = headers.get("x-status", "200 OK")
    start_response(status, [("Content-Type", "application/json"), *answer])
    has_body = environ["REQUEST_METHOD"] != "HEAD" and not status.startswith("304")
    return [text] if has_body else []
