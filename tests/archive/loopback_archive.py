"""A server on the loopback interface with the archive's layout, which fails on request."""

import hashlib
import html
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Archive(ThreadingHTTPServer):
    """Serves `files` by path, and lists their folders.

    `faults` holds for a path what its next requests meet: an HTTP status, "silent", "stalls",
    "cut", "cut without a length", "ignores the range" or "error page".
    """

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/FTP/"
        self.files, self.faults, self.links, self.requests = {}, {}, [], []
        self.closing = threading.Event()

    def handle_error(self, request, client_address):
        """A client that has given up closes its end, which is expected here."""

    def ranges(self, path):
        """The Range header of each request for a path."""
        return [asked for each, asked in self.requests if each == path]


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def do_GET(self):
        archive, path = self.server, self.path.removeprefix("/FTP/")
        archive.requests.append((path, self.headers["Range"]))
        fault = (archive.faults.get(path) or [None]).pop(0)
        names = [each.removeprefix(path) for each in archive.files if each.startswith(path)]
        if fault == "silent":
            archive.closing.wait()
        elif isinstance(fault, int) or not names:
            self.send_error(fault or 404)
        elif fault == "error page":
            self._send(b"<html>Down for maintenance</html>", None)
        elif path.endswith("/"):
            links = ["?C=N;O=D", "../", *names, *archive.links]
            self._send("".join(f'<a href="{html.escape(a)}">x</a>' for a in links).encode(), fault)
        else:
            self._send(archive.files[path], fault)

    def _send(self, content, fault):
        tag, start = f'"{hashlib.sha256(content).hexdigest()}"', 0
        current = self.headers["If-Range"] in (None, tag)
        if self.headers["Range"] and current and fault != "ignores the range":
            start = int(self.headers["Range"].removeprefix("bytes=").rstrip("-"))
            if start >= len(content):
                return self.send_error(416)
        self.send_response(206 if start else 200)
        self.send_header("ETag", tag)
        if self.path.endswith(".gz"):
            self.send_header("Content-Encoding", "gzip")
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        if fault != "cut without a length":
            self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        short = fault in ("cut", "cut without a length", "stalls")
        self.wfile.write(content[start : start + 10_000 if short else None])
        if fault == "stalls":
            self.server.closing.wait()
