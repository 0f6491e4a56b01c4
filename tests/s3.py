"""moto's S3 server on loopback, behind a relay that can take it away. For tests and benchmarks."""

import contextlib
import re
import subprocess
import sys
from pathlib import Path

import httpx

from tests.relay import Relay
from tests.serving import clean_environment, free_port


class S3:
    url = "s3://bucket/jobs"

    def __enter__(self):
        port, command = free_port(), Path(sys.executable).with_name("moto_server")
        with contextlib.ExitStack() as stack:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            arguments = [command, "-H", "127.0.0.1", "-p", str(port)]
            moto = stack.enter_context(subprocess.Popen(arguments, env=clean_environment(), **quiet))
            stack.callback(moto.kill)
            transport = httpx.HTTPTransport(retries=8)
            self.http = stack.enter_context(
                httpx.Client(base_url=f"http://127.0.0.1:{port}", transport=transport, timeout=60, trust_env=False)
            )
            self.http.put("/bucket").raise_for_status()
            self.relay = stack.enter_context(Relay(port))
            self._stack = stack.pop_all()
        self.environment = {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.relay.port}",
            "AWS_ACCESS_KEY_ID": "test",
            "AWS_SECRET_ACCESS_KEY": "test",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_MAX_ATTEMPTS": "1",
            "no_proxy": "127.0.0.1",
        }
        return self

    def __exit__(self, *_):
        self._stack.close()

    def stored(self):
        found = []
        while page := self._listed({"list-type": 2} | ({"start-after": found[-1]} if found else {})):
            found += page
        return found

    def unfinished(self):
        return self._listed({"uploads": ""})

    def _listed(self, parameters):
        return re.findall("<Key>(.*?)</Key>", self.http.get("/bucket", params=parameters).raise_for_status().text)
