"""The service demo.Echo in grpcio. Its messages are plain bytes, so it needs no generated code."""

import json
import queue
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import grpc

ended = queue.Queue()


def say(message, context):
    context.send_initial_metadata([("first", "1")])
    context.set_trailing_metadata([("last", "2"), ("detail-bin", b"\x00\xff")])
    # With no deadline, grpcio gives a very large number.
    remaining = context.time_remaining()
    seen = {"headers": {name: str(value) for name, value in context.invocation_metadata()}, "body": len(message)}
    return json.dumps({**seen, "deadline": round(remaining, -1) if remaining < 1e6 else None}).encode()


def fail(message, context):
    context.abort(grpc.StatusCode[message.decode()], "no such färg")


def wait(message, context):
    """Sends `message` if there is one, and then waits until the call ends."""
    done = threading.Event()
    context.add_callback(done.set)
    if message:
        yield message
    ended.put(b"ended" if done.wait(20) else b"went on")


methods = {
    "Say": grpc.unary_unary_rpc_method_handler(say),
    "Secret": grpc.unary_unary_rpc_method_handler(say),
    "Fail": grpc.unary_unary_rpc_method_handler(fail),
    "Count": grpc.unary_stream_rpc_method_handler(lambda message, _: (b"%d" % n for n in range(int(message)))),
    "Join": grpc.stream_unary_rpc_method_handler(lambda messages, _: b"+".join(messages)),
    "Chat": grpc.stream_stream_rpc_method_handler(lambda messages, _: (message.upper() for message in messages)),
    "Wait": grpc.unary_stream_rpc_method_handler(wait),
    "Ended": grpc.unary_unary_rpc_method_handler(lambda *_: ended.get(timeout=30)),
}
server = grpc.server(ThreadPoolExecutor(8), [grpc.method_handlers_generic_handler("demo.Echo", methods)])
server.add_insecure_port(f"127.0.0.1:{sys.argv[1]}")
server.start()
server.wait_for_termination()
