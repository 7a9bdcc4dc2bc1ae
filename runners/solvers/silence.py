"""Keeps SCIP's own printing from the terminal, without the pipe in which Pyomo would catch it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode

# The descriptors belong to the whole process, so two threads must not swap them at once.
_ONE_AT_A_TIME = threading.Lock()


@contextmanager
def discarded_output() -> Iterator[None]:
    """SCIP holds the interpreter's lock, so nothing would empty that pipe, and 64 kB of warnings would hang it."""
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    with _ONE_AT_A_TIME, tee.redirect_fd(1, synchronize=False), tee.redirect_fd(2, synchronize=False):
        mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE_FD_CAPTURE
        try:
            yield
        finally:
            tee.OVERRIDE_CAPTURE_OUTPUT = mode
