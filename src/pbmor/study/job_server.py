"""The process that jobs are forked from:  python -m pbmor.study.job_server SOCKET_DESCRIPTOR"""

import contextlib
import gc
import importlib
import json
import os
import select
import signal
import socket
import sys
import threading
import traceback
from collections.abc import Callable

from pbmor.study import job
from pbmor.study.forking import STREAMS

_ONCE_A_RUN = ("salvage", "track")  # steps that nothing is gained by loading early


def serve(listener: socket.socket) -> socket.socket | None:
    """Return in each fork, with the connection to its command. The server itself returns None when the run is over."""
    gc.disable()
    signal.signal(signal.SIGCHLD, _reap)
    from pbmor.simulation.compiling import patience
    from pbmor.simulation.simulator import load_kernels
    from pbmor.study.plan.sources import step_fingerprints

    for step in step_fingerprints():  # which also finds out, once for all, what each step imports
        if step not in _ONCE_A_RUN:
            importlib.import_module(f"pbmor.study.steps.{step}")
    patience.wants_narrow_kernel = False
    compiling = [_compiled_in_a_fork(load_kernels, listener)]
    while True:
        ready = select.select([sys.stdin, listener, *compiling], [], [])[0]
        if sys.stdin in ready:
            return None
        if compiling and compiling[0] in ready:
            os.close(compiling.pop())
            load_kernels()
            continue
        connection = listener.accept()[0]
        gc.freeze()  # a search for garbage would make a fork copy every page
        if not os.fork():
            listener.close()
            return connection
        connection.close()


def _compiled_in_a_fork(load_kernels: Callable[[], None], listener: socket.socket) -> int:
    """Return a descriptor that closes when the kernels are on disk. Meanwhile jobs are served that do without them."""
    done, working = os.pipe()
    if not os.fork():
        try:
            listener.close()
            _end_with(sys.stdin.fileno())
            load_kernels()
        finally:
            os._exit(0)
    os.close(working)
    return done


def take_over(connection: socket.socket) -> None:
    """Run the job of the command that has connected, in its place, and tell it the exit status."""
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    gc.enable()
    streams = socket.recv_fds(connection, 1, len(STREAMS))[1]
    request = json.loads(connection.makefile("rb").readline())
    for theirs, own in zip(streams, STREAMS, strict=True):
        os.dup2(theirs, own)
        os.close(theirs)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    connection.sendall(b".")
    watcher = _end_with(connection.fileno())
    status = 1
    try:
        job.run(*request["arguments"])
        status = 0
    except SystemExit:  # it has said why
        pass
    except BaseException:
        traceback.print_exc()
    sys.stdout.flush()
    sys.stderr.flush()
    watcher.set()
    connection.sendall(bytes([status]))


def _end_with(descriptor: int) -> threading.Event:
    """End this process when the other side closes, unless the event is set by then."""
    is_done = threading.Event()

    def watch() -> None:
        os.read(descriptor, 1)
        if not is_done.is_set():
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    return is_done


def _reap(*_: object) -> None:
    """Wait for the forks that have ended, so that their time counts as that of the run."""
    with contextlib.suppress(ChildProcessError):
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass


if __name__ == "__main__":
    accepted = serve(socket.socket(fileno=int(sys.argv[1])))
    if accepted:
        take_over(accepted)
