"""Takes OTLP with OpenTelemetry's own message classes, and prints each span and metric as JSON.

Arguments: the port, and the protocol. gRPC is served over TLS, from chain.pem and key.pem.
"""

import base64
import gzip
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import grpc
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

port, protocol = int(sys.argv[1]), sys.argv[2]
AUTHORIZATION = "Bearer hunter2"


def attributes(pairs):
    return {pair.key: getattr(pair.value, pair.value.WhichOneof("value")) for pair in pairs}


def emit(**fields):
    sys.stdout.write(json.dumps(fields) + "\n")


def show_traces(request):
    for group in request.resource_spans:
        for span in (span for scope in group.scope_spans for span in scope.spans):
            ids = {"trace": span.trace_id.hex(), "id": span.span_id.hex(), "parent": span.parent_span_id.hex()}
            resource = attributes(group.resource.attributes)
            emit(span=span.name, kind=span.kind, status=span.status.code, attributes=attributes(span.attributes), resource=resource, **ids)


def show_metrics(request):
    for metric in (metric for group in request.resource_metrics for scope in group.scope_metrics for metric in scope.metrics):
        kind = metric.WhichOneof("data")
        for point in getattr(metric, kind).data_points:
            value = point.count if kind == "histogram" else getattr(point, point.WhichOneof("value"))
            emit(metric=metric.name, kind=kind, unit=metric.unit, attributes=attributes(point.attributes), value=value)


def ids_in_base64(fields):
    """OTLP's JSON has ids in hex, and Protobuf's in base64."""
    return {name: base64.b64encode(bytes.fromhex(value)).decode() if name.endswith("Id") else value for name, value in fields.items()}


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        routes = {"/otlp/v1/traces": (ExportTraceServiceRequest, show_traces), "/otlp/v1/metrics": (ExportMetricsServiceRequest, show_metrics)}
        body = self.rfile.read(int(self.headers["content-length"] or 0))
        status = 404 if self.path not in routes else 401 if self.headers["authorization"] != AUTHORIZATION else 200
        if status == 200:
            message, show = routes[self.path]
            body = gzip.decompress(body) if self.headers["content-encoding"] == "gzip" else body
            is_json = protocol == "http/json"
            show(ParseDict(json.loads(body, object_hook=ids_in_base64), message()) if is_json else message.FromString(body))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


def service(name, message, show):
    def export(request, context):
        if ("authorization", AUTHORIZATION) not in context.invocation_metadata():
            context.abort(grpc.StatusCode.UNAUTHENTICATED, "no")
        show(request)
        return b""

    method = grpc.unary_unary_rpc_method_handler(export, message.FromString)
    return grpc.method_handlers_generic_handler(f"opentelemetry.proto.collector.{name}", {"Export": method})


if protocol == "grpc":
    services = [service("trace.v1.TraceService", ExportTraceServiceRequest, show_traces), service("metrics.v1.MetricsService", ExportMetricsServiceRequest, show_metrics)]
    server = grpc.server(ThreadPoolExecutor(2), services)
    server.add_secure_port(f"127.0.0.1:{port}", grpc.ssl_server_credentials([(Path("key.pem").read_bytes(), Path("chain.pem").read_bytes())]))
    server.start()
    server.wait_for_termination()
else:
    ThreadingHTTPServer(("127.0.0.1", port), Handler).serve_forever()
