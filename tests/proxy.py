"""An HTTP proxy that serves the service under a path prefix, and can lose its replies."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx2

PREFIX = "/tools/stats"


class _Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def forward(self):
        content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        if not self.path.startswith(f"{PREFIX}/"):
            self.server.strays.append(self.path)
            return self.send_error(404)
        url, headers = self.server.target + self.path.removeprefix(PREFIX), dict(self.headers)
        with (
            contextlib.suppress(OSError, httpx2.TransportError),
            httpx2.stream(self.command, url, content=content, headers=headers, timeout=60) as response,
        ):
            if self.server.loses(self.command, self.path):
                return
            self.send_response(response.status_code)
            for name, value in response.headers.items():
                if name != "transfer-encoding":
                    self.send_header(name, value)
            self.end_headers()
            for chunk in response.iter_raw():
                self.wfile.write(chunk)

    do_GET = do_POST = do_PUT = do_DELETE = forward


@contextlib.contextmanager
def prefixed(target, loses=lambda method, path: False):
    """`loses` is asked after the service has answered. `strays` lists the requests that missed the prefix."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.target, server.loses, server.strays = target, loses, []
        server.url = f"http://127.0.0.1:{server.server_port}{PREFIX}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
