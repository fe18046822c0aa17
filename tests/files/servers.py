"""Servers for the tests of live sources. They listen on loopback alone."""

import contextlib
import http.server
import os
import shutil
import socket
import struct
import subprocess
import threading
import time

import pytest


def wait_for(condition, seconds=120):
    """The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Http(http.server.ThreadingHTTPServer):
    """Each request takes the next of the `replies`, a function of the handler. After the last, it is refused."""

    def __init__(self, *replies):
        self.requests, self.over, server = [], threading.Event(), self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                server.requests.append(self.path)
                if len(server.requests) > len(replies):
                    self.send_error(404)
                    return
                with contextlib.suppress(OSError):
                    replies[len(server.requests) - 1](self)

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/cam.ts"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *_):
        self.over.set()
        self.shutdown()
        self.server_close()


def sending(data, length=None, then="close", kind="application/octet-stream"):
    """A reply. `then` is "close", "stall", or "reset"."""

    def reply(handler):
        handler.send_response(200)
        handler.send_header("Content-Type", kind)
        if length:
            handler.send_header("Content-Length", str(length))
        handler.end_headers()
        handler.wfile.write(data)
        if then == "stall":
            handler.server.over.wait()
        if then == "reset":
            handler.connection.setsockopt(
                socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("HH" if os.name == "nt" else "ii", 1, 0)
            )
            time.sleep(0.2)  # a reset discards what has not been sent
            socket.close(handler.connection.detach())

    return reply


@contextlib.contextmanager
def running(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with subprocess.Popen(list(map(str, command)), **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def rtsp_server(folder, user, password):
    """MediaMTX, with nothing but RTSP over TCP. It yields its port."""
    port = free_port()
    (settings := folder / "mediamtx.yml").write_text(
        f"rtspAddress: 127.0.0.1:{port}\nrtspTransports: [tcp]\nrtmp: false\nhls: false\nwebrtc: false\nsrt: false\n"
        f"authInternalUsers:\n- user: {user}\n  pass: {password}\n"
        "  permissions: [{action: publish}, {action: read}]\n"
        "paths: {all_others: {}}\n"
    )

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with running("mediamtx", settings) as process:
        wait_for(lambda: listens() or process.poll() is not None)
        assert process.poll() is None
        yield port
