"""A worker process, from both ends. They exchange pickles over its standard input and output.

``concurrent.futures`` will not do here: it runs the main script again, lets Ctrl-C print a traceback in each worker,
cannot end one that is busy, and leaves them waiting for ever when the parent is killed.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from typing import IO, Any

import numpy as np

# The pipes move to descriptors of their own before any import, so that nothing that prints can get into them.
_PROGRAM = """
import os, pickle, sys
requests, replies = open(os.dup(0), "rb"), open(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0), os.dup2(2, 1)
try:
    sys.path[:] = pickle.load(requests)
except EOFError:
    sys.exit()
from bai_gym.bench.remote import serve
serve(requests, replies)
"""
_DONE, _FAILED, _WARNING = range(3)


class RemoteError(Exception):
    """The worker met an exception, and can go on."""


def _send(stream: IO[bytes], message: Any) -> None:
    stream.write(pickle.dumps(message))
    stream.flush()


def _listen(requests: IO[bytes], inbox: "queue.SimpleQueue[Any]") -> None:
    try:
        while True:
            inbox.put(pickle.load(requests))
    finally:
        os._exit(0)  # the parent has gone, so no episode is worth finishing


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The worker's loop. A request is a job's parcel, or seeds for the last job."""
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests, inbox), daemon=True).start()
    warnings.showwarning = lambda text, _, file, line, *__: _send(replies, (_WARNING, (str(text), file, line)))
    while True:
        try:
            if isinstance(request := inbox.get(), bytes):
                job = pickle.loads(request)
                reply = _DONE, job.prepare()
            else:
                reply = _DONE, job.run(request, np.zeros(1, bool))
        except (Exception, SystemExit) as error:
            reply = _FAILED, f"{type(error).__name__}: {error}"
        sys.stdout.flush()
        _send(replies, reply)


class Remote:
    """The parent's end. The worker is in a process group of its own, so Ctrl-C reaches the parent alone."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", *(f"-W{option}" for option in sys.warnoptions), "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={"OMP_NUM_THREADS": "1", **os.environ},
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._replies = self._process.stdin, self._process.stdout
        self._requests.write(pickle.dumps(sys.path))

    def ask(self, request: Any) -> Any:
        """The reply. Warnings are shown as they come. Raises ``ChildProcessError`` if the worker dies."""
        try:
            _send(self._requests, request)
            while (reply := pickle.load(self._replies))[0] == _WARNING:
                warnings.showwarning(reply[1][0], UserWarning, *reply[1][1:])
        except (OSError, EOFError, pickle.UnpicklingError):
            status = self._process.wait()
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            raise ChildProcessError(f"a worker process {how}") from None
        if reply[0] == _FAILED:
            raise RemoteError(reply[1])
        return reply[1]

    def kill(self) -> None:
        """End the worker, from any thread."""
        self._process.kill()

    def close(self) -> None:
        """End the worker and free its pipes."""
        with suppress(OSError), self._process:
            self.kill()
