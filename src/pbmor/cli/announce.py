"""Print the dashboard's links once it answers:  python -m pbmor.cli.announce PORT LINK...

It is a process of its own, because `pbmor ui` becomes the server, so that signals reach that directly.
"""

import contextlib
import http.client
import os
import sys
import time

_PAUSE = 0.2


def main(port: str, *links: str) -> None:
    server = os.getppid()
    while os.getppid() == server:
        if _answers(int(port)):
            print("The runs are at", *(f"  {link}" for link in links), "Press Ctrl-C to stop.", sep="\n", flush=True)
            return
        time.sleep(_PAUSE)


def _answers(port: int) -> bool:
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as connection:
        try:
            connection.request("GET", "/health")
            return connection.getresponse().status == http.HTTPStatus.OK
        except (OSError, http.client.HTTPException):
            return False


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
