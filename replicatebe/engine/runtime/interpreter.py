"""Send calls to a fresh interpreter, from a process whose JAX cannot compute on the CPU.

That is a forked one, such as a worker of a default multiprocessing pool, or one whose user has
confined JAX to other platforms. The interpreter ends when this process does.
"""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_SERVE = f"from {__name__} import serve; serve()"

is_server = False


class _Connection:
    """One interpreter, which answers one call at a time."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.process: subprocess.Popen[bytes] | None = None

    def exchange(self, request: bytes, reply: "Future[Any]") -> None:
        with self.lock:
            try:
                if self.process is None or self.process.poll() is not None:
                    self.close()
                    self.process = _launch()
                assert self.process.stdin is not None
                assert self.process.stdout is not None
                self.process.stdin.write(request)
                self.process.stdin.flush()
                succeeded, outcome = pickle.load(self.process.stdout)
            except Exception as error:  # the pipes may hold half a message, so none follows it
                self.close()
                succeeded = False
                outcome = RuntimeError(f"The engine's own process gave no answer: {error!r}")
        (reply.set_result if succeeded else reply.set_exception)(outcome)

    def close(self) -> None:
        process, self.process = self.process, None
        if process is not None:
            with contextlib.suppress(OSError), process:
                process.kill()


# By process id, since a further fork must share neither the pipes nor the lock.
_connections: dict[int, _Connection] = {}


def _launch() -> "subprocess.Popen[bytes]":
    paths = os.pathsep.join(path or "." for path in sys.path if isinstance(path, str))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _SERVE],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": paths, "JAX_PLATFORMS": "cpu"},
    )


@atexit.register
def _close() -> None:
    if connection := _connections.get(os.getpid()):
        connection.close()


def call_afresh(action: Callable[[], Any]) -> Any:
    """Give what an action gives in the fresh interpreter, or raise what it raises."""
    connection = _connections.setdefault(os.getpid(), _Connection())
    reply: Future[Any] = Future()
    # Signals raise only in the main thread. So an interrupted call still takes its reply out of the
    # pipe, and the next call cannot be given that reply by mistake.
    arguments = (pickle.dumps(action), reply)
    threading.Thread(target=connection.exchange, args=arguments, daemon=True).start()
    return reply.result()


def serve() -> None:
    """Answer calls until the pipe closes."""
    global is_server
    is_server = True
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the caller to handle
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the replies
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        action = pickle.load(sys.stdin.buffer)
        try:
            reply = pickle.dumps((True, action()))
        except Exception as error:
            reply = pickle.dumps((False, error))
        try:
            replies.write(reply)
            replies.flush()
        except BrokenPipeError:  # the caller has ended
            os._exit(0)
