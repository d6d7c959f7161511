"""Ctrl-C while one long call into compiled code keeps Python from noticing it."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

INTERRUPTED = 130  # the exit status
_PATIENCE = 1.0  # seconds


@contextmanager
def ending_promptly() -> Iterator[None]:
    """Within this, the process ends if Ctrl-C finds it stuck at one instruction. Otherwise Python raises
    KeyboardInterrupt as usual, and a command may save what it has."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
    threading.Thread(target=_watch, args=(reader, threading.get_ident()), daemon=True).start()
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        writer.close()


def _watch(reader: socket.socket, thread: int) -> None:
    def place() -> tuple[FrameType, int]:
        frame = sys._current_frames()[thread]  # noqa: SLF001, as it is documented
        return frame, frame.f_lasti

    with reader:
        while received := reader.recv(1):
            if received[0] == signal.SIGINT:
                before = place()
                time.sleep(_PATIENCE)
                # In the standard library it is waiting, as for its workers to end.
                package = before[0].f_globals.get("__name__", "").partition(".")[0]
                if place() == before and package not in sys.stdlib_module_names:
                    os.write(2, b"\nInterrupted.\n")
                    os._exit(INTERRUPTED)
