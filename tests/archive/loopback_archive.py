"""A server on the loopback interface with the archive's layout, which fails on request."""

import hashlib
import html
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from instruments import simulated_files as sim

GBM = f"fermi/data/gbm/bursts/2010/{sim.BURST}/current/"
BATSE = "compton/data/batse/trigger/00001_00200/00105_burst/"
NAME, RESPONSE = f"glg_cspec_n3_{sim.BURST}_v01.pha", f"glg_cspec_n3_{sim.BURST}_v00.rsp"
DATA = GBM + NAME


class Archive(ThreadingHTTPServer):
    """Serves `files` by path, and lists their folders.

    `faults` holds for a path what its next requests meet: an HTTP status, a status with its
    Retry-After, "silent", "stalls", "cut", "cut without a length",
    "ignores the range" or "error page". As a proxy, it asks for a password.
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

    def date_time_string(self, timestamp=None):
        return "Sat, 02 Jan 2010 06:00:00 GMT"  # far from the client's clock

    def do_CONNECT(self):
        self.server.requests.append((self.path, None))
        self.send_error(407)

    def do_GET(self):
        if self.path.startswith("http:"):
            return self.do_CONNECT()
        archive, path = self.server, self.path.removeprefix("/FTP/")
        archive.requests.append((path, self.headers["Range"]))
        fault = (archive.faults.get(path) or [None]).pop(0)
        names = [each.removeprefix(path) for each in archive.files if each.startswith(path)]
        if fault == "silent":
            archive.closing.wait()
        elif isinstance(fault, tuple):
            self.send_response(fault[0])
            self.send_header("Retry-After", fault[1])
            self.end_headers()
        elif isinstance(fault, int) or not names:
            self.send_error(fault or 404)
        elif fault == "error page":
            self._send(b"<html>Down for maintenance</html>", None)
        elif path.endswith("/"):
            entries = {"".join(name.partition("/")[:2]) for name in names}
            links = ["?C=N;O=D", "../", *entries, *archive.links]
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
