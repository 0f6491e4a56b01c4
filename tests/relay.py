"""A TCP relay on loopback, which can be cut, stalled or pointed elsewhere while the server behind it keeps its data."""

import contextlib
import socket
import socketserver
import threading


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads, request_queue_size = True, 128

    def __init__(self, target):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.target, self.port = target, self.server_address[1]
        self.is_cut, self.flowing, self.connections = False, threading.Event(), set()
        self.flowing.set()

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

    def _hang_up(self):
        for connection in self.connections.copy():
            _shut(connection)


class _Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.connections.add(self.request)
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.server.target)) as far:
            for end in (far, self.request):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._carry, args=(far, self.request), daemon=True)
            back.start()
            self._carry(self.request, far)
            back.join()
        self.server.connections.discard(self.request)

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while (content := source.recv(1 << 16)) and self.server.flowing.wait() and not self.server.is_cut:
                sink.sendall(content)
        _shut(source)
        _shut(sink)


def _shut(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
