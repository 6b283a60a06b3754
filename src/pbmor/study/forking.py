"""Jobs on this machine start as forks of a process that has loaded the modules and the kernels: see `job_server`.

That takes a tenth of a second in place of one or two, and a study has dozens of short jobs. Each is still a process of
its own, with the command's folder, environment and output. Wherever that does not work, the job starts by itself.
Every job imports this module, so it imports next to nothing.
"""

import contextlib
import json
import os
import socket
import sys
from collections.abc import Iterator

_ADDRESS_VARIABLE = "PBMOR_FORKING"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
STREAMS = (0, 1, 2)
_LOST = 137  # the exit status of a job that was killed


@contextlib.contextmanager
def forking_jobs() -> Iterator[None]:
    """Serve the jobs that start within this block, on a socket in a folder that only this user can enter.

    Only Linux forks safely after its numerical libraries are loaded.
    """
    with contextlib.ExitStack() as serving:
        if sys.platform == "linux":
            with contextlib.suppress(OSError):
                _start_server(serving)
        yield


def _start_server(serving: contextlib.ExitStack) -> None:
    """Leave it to the stack to stop the server, and to remove its socket."""
    import subprocess
    import tempfile

    address = serving.enter_context(tempfile.TemporaryDirectory(prefix="pbmor-")) + "/jobs"
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(socket.SOMAXCONN)
        server = subprocess.Popen(
            [sys.executable, "-P", "-m", "pbmor.study.job_server", str(listener.fileno())],
            stdin=subprocess.PIPE,  # which closes when this process ends, however it does
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno()],
            env=os.environ | dict.fromkeys(_THREAD_VARIABLES, "1"),
        )
    serving.enter_context(server)
    serving.callback(server.terminate)
    serving.callback(os.environ.pop, _ADDRESS_VARIABLE)
    os.environ[_ADDRESS_VARIABLE] = address


def handed_over(arguments: list[str]) -> int | None:
    """Return the job's exit status, or None if no fork has taken it. A fork has one thread."""
    address = os.environ.get(_ADDRESS_VARIABLE)
    if not address or os.environ.get(_THREAD_VARIABLES[0]) != "1":
        return None
    request = {"arguments": arguments, "folder": os.getcwd(), "environment": dict(os.environ)}  # noqa: PTH109
    with socket.socket(socket.AF_UNIX) as connection:
        try:
            connection.connect(address)
            socket.send_fds(connection, [b"."], STREAMS)
            connection.sendall(json.dumps(request).encode() + b"\n")
            is_taken = connection.recv(1)
        except OSError:
            return None
        if not is_taken:
            return None
        status = connection.recv(1)
        return status[0] if status else _LOST
