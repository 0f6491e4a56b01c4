"""Exits with 0 if the service that the environment describes is ready. The image's health check."""

import sys
import urllib.request

from rankmend_service.settings import Settings

if __name__ == "__main__":
    # The service's own flags are not seen here, and this binds nothing.
    port = Settings(allow_anonymous=True).port
    try:
        urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://127.0.0.1:{port}/readyz", timeout=8)
    except OSError as error:
        sys.exit(str(error))
