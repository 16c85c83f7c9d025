"""uvicorn's fast HTTP/1.1 protocol, with limits on heads and on idle peers, and mended for offers to upgrade.

`curl --http2` and Java's HttpClient send `Upgrade: h2c` with an ordinary request. httptools takes the offer as
accepted and stops at the end of the head, so the body is lost. We decline every offer, as RFC 9110 allows, by
parsing the head once more without it.
"""

import asyncio
from typing import Any

import httptools
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from halfwidth.api.problems import problem

HEAD_BYTES = 2**16  # of the request line and the headers, or of a body's trailers
HEAD_SECONDS, UNREAD_SECONDS = 10.0, 30.0


class Protocol(HttpToolsProtocol):
    _timer: asyncio.TimerHandle | None = None  # until a head is whole
    _unread_timer: asyncio.TimerHandle | None = None
    _without_body, _is_refused = 0, False  # bytes since the last of a body

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._timer = self.loop.call_later(HEAD_SECONDS, self._give_up)

    def connection_lost(self, exc: Exception | None) -> None:
        for timer in (self._timer, self._unread_timer):
            if timer:
                timer.cancel()
        super().connection_lost(exc)

    def _give_up(self) -> None:
        if self.cycle is None or self.cycle.response_complete:
            self.transport.close()
        else:  # the head follows a request that is still being answered
            self._timer = self.loop.call_later(HEAD_SECONDS, self._give_up)

    def pause_writing(self) -> None:
        super().pause_writing()
        self._require_reading(self.transport.get_write_buffer_size() + 1)

    def _require_reading(self, before: int) -> None:
        if (unread := self.transport.get_write_buffer_size()) >= before:
            self.transport.abort()
        elif unread:
            self._unread_timer = self.loop.call_later(UNREAD_SECONDS, self._require_reading, unread)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._unread_timer:
            self._unread_timer.cancel()

    def _refuse_the_head(self) -> None:
        """The rest is read and dropped for a while, or the sender would see a reset and not this answer."""
        self._is_refused = True
        answer = problem(
            431, f"The request's line and headers have more than {HEAD_BYTES:,} bytes.", {"Connection": "close"}
        )
        head = [b"HTTP/1.1 431 Request Header Fields Too Large", *(b"%s: %s" % header for header in answer.raw_headers)]
        if self.cycle is None or self.cycle.response_complete:
            self.transport.write(b"\r\n".join([*head, b"", bytes(answer.body)]))
        self.loop.call_later(HEAD_SECONDS, self.transport.close)

    def data_received(self, data: bytes) -> None:
        self._unset_keepalive_if_required()
        while not self._is_refused:
            try:
                self._without_body += len(data)
                self.parser.feed_data(data)
                if self._without_body > HEAD_BYTES and not self._is_refused:
                    self._refuse_the_head()
                elif self._without_body and not self._timer:
                    self._timer = self.loop.call_later(HEAD_SECONDS, self._give_up)
                return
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

    def _end_of_a_part(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._without_body = None, 0

    def on_headers_complete(self) -> None:
        is_long = (
            self._without_body > HEAD_BYTES
            and len(self.url) + sum(len(a) + len(b) for a, b in self.headers) > HEAD_BYTES
        )
        self._end_of_a_part()
        if is_long:
            self._refuse_the_head()
        elif not (self.parser.should_upgrade() or self._is_refused):
            super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._without_body = 0
        if not self._is_refused:
            super().on_body(body)

    def on_message_complete(self) -> None:
        self._end_of_a_part()
        if not (self.parser.should_upgrade() or self._is_refused):
            super().on_message_complete()
