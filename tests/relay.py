"""A TCP relay on loopback, which can be cut, stalled or pointed elsewhere while the server behind it keeps its data."""

import contextlib
import re
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 128

    def __init__(self, target):
        """`target` is a port on loopback, or the path of a Unix socket."""
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.port = target, self.server_address[1]
        self.is_cut, self.flowing, self.connections = False, threading.Event(), set()
        self.flowing.set()
        self.answer = None
        # The first line of each HTTP request.
        self.requests = []

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self._hang_up()
        self.server_close()

    @contextlib.contextmanager
    def cut(self):
        """Connections are dropped, the open ones too."""
        self.is_cut = True
        self._hang_up()
        try:
            yield
        finally:
            self.is_cut = False

    @contextlib.contextmanager
    def stalled(self):
        """Connections stay open and carry nothing."""
        self.flowing.clear()
        try:
            yield
        finally:
            self.flowing.set()

    @contextlib.contextmanager
    def answering(self, status, requests):
        """HTTP requests that match the pattern get that status and go no further."""
        reply = f"HTTP/1.1 {status} Refused\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
        self.answer = re.compile(requests), reply.encode()
        try:
            yield
        finally:
            self.answer = None

    def _hang_up(self):
        for connection in self.connections.copy():
            _shut(connection)


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.connections.add(self.request)
        target = self.server.target
        is_port = isinstance(target, int)
        with contextlib.suppress(OSError), socket.socket(socket.AF_INET if is_port else socket.AF_UNIX) as far:
            far.connect(("127.0.0.1", target) if is_port else target)
            for end in (far, self.request) if is_port else (self.request,):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._carry, args=(far, self.request), daemon=True)
            back.start()
            self._carry(self.request, far)
            back.join()
        self.server.connections.discard(self.request)

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while (content := source.recv(1 << 16)) and self.server.flowing.wait() and not self.server.is_cut:
                self.server.requests += re.findall(rb"^[A-Z]+ /\S*", content)
                if (answer := self.server.answer) and answer[0].match(content):
                    source.sendall(answer[1])
                    break
                sink.sendall(content)
        _shut(source)
        _shut(sink)


def _shut(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
