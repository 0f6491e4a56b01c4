"""Debian's own Firefox, which Playwright cannot drive. It speaks WebDriver's commands over its Marionette socket."""

import contextlib
import json
import os
import signal
import socket
import subprocess

from tests import daemons
from tests.serving import free_port, until


class Firefox:
    def __init__(self, connection):
        self.stream = connection.makefile("rwb")
        self.receive()

    def receive(self):
        return json.loads(self.stream.read(int(b"".join(iter(lambda: self.stream.read(1), b":")))))

    def call(self, command, **parameters):
        message = json.dumps([0, 1, f"WebDriver:{command}", parameters]).encode()
        self.stream.write(b"%d:%s" % (len(message), message))
        self.stream.flush()
        *_, error, answer = self.receive()
        assert not error, (command, parameters, error["message"])
        return answer.get("value", answer)

    def element(self, xpath):
        """Waits for it."""
        return next(iter(self.call("FindElement", using="xpath", value=xpath).values()))

    def click(self, xpath):
        self.call("ElementClick", id=self.element(xpath))

    def type(self, xpath, text):
        self.call("ElementSendKeys", id=self.element(xpath), text=text)


@contextlib.contextmanager
def running(folder):
    """Downloads go to `folder`. Under Marionette it makes no updates and sends no telemetry."""
    program, port, profile = daemons.require("firefox-esr"), free_port(), folder / "profile"
    preferences = {"marionette.port": port, "browser.download.folderList": 2, "browser.download.dir": str(folder)}
    profile.mkdir()
    (profile / "user.js").write_text("".join(f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in preferences.items()))
    process = subprocess.Popen(
        [program, "--headless", "--marionette", "--no-remote", "--profile", profile],
        env=os.environ | {"HOME": str(profile)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )

    def connect():
        with contextlib.suppress(ConnectionError):
            return socket.create_connection(("127.0.0.1", port), timeout=90)

    try:
        with until(connect, 60, "Firefox") as connection:
            firefox = Firefox(connection)
            firefox.call("NewSession", timeouts={"implicit": 30_000})
            yield firefox
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
