"""uvicorn's fast HTTP/1.1 protocol, mended for clients that offer to upgrade.

`curl --http2` and Java's HttpClient send `Upgrade: h2c` with an ordinary request. httptools takes the offer as
accepted and stops at the end of the head, so the body is lost. We decline every offer, as RFC 9110 allows, by
parsing the head once more without it.
"""

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol


class Protocol(HttpToolsProtocol):
    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while True:
            try:
                return self.parser.feed_data(data)
            except httptools.HttpParserUpgrade as offer:
                if self.parser.get_method() == b"CONNECT":  # a tunnel, with or without the header
                    return self.send_400_response("This is not a proxy.")
                (head_end,) = offer.args
                data = self._head_without_offer() + data[head_end:]
                self.parser = httptools.HttpRequestParser(self)
            except httptools.HttpParserError:
                self.logger.warning("Invalid HTTP request received.")
                return self.send_400_response("Invalid HTTP request received.")

    def _head_without_offer(self) -> bytes:
        start = b"%s %s HTTP/%s" % (self.parser.get_method(), self.url, self.parser.get_http_version().encode())
        headers = [b"%s: %s" % (name, value) for name, value in self.headers if name != b"upgrade"]
        return b"\r\n".join([start, *headers, b"", b""])

    def on_headers_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_headers_complete()

    def on_message_complete(self) -> None:
        if not self.parser.should_upgrade():
            super().on_message_complete()
