"""Keep what Pyomo and the solvers print off standard output, which may hold JSON."""

import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import IO, TextIO

from pyomo.common import tee
from pyomo.common.enums import CaptureOutputMode


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Silence Pyomo's log, which goes to standard output. What matters reaches us as a status or an exception."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextmanager
def output_sent_to(log: TextIO | None) -> Iterator[None]:
    """Send all that the process prints to `log`, or discard it, without the pipe in which Pyomo would catch it.

    SCIP holds the interpreter's lock, so nothing would empty that pipe, and 64 kB of output would hang it.
    """
    for stream in (sys.stdout, sys.stderr):
        stream.flush()
    with (
        _file_for(log) as file,
        tee.redirect_fd(1, file.fileno(), synchronize=False),
        tee.redirect_fd(2, file.fileno(), synchronize=False),
        redirect_stdout(file),
        redirect_stderr(file),
    ):
        mode, tee.OVERRIDE_CAPTURE_OUTPUT = tee.OVERRIDE_CAPTURE_OUTPUT, CaptureOutputMode.DISABLE_FD_CAPTURE
        try:
            yield
        finally:
            tee.OVERRIDE_CAPTURE_OUTPUT = mode


@contextmanager
def _file_for(log: TextIO | None) -> Iterator[IO[str]]:
    """Yield a real file whose text reaches `log`: at once if that is standard error, or else at the end."""
    if log is None or log is sys.__stderr__:
        with open(os.devnull if log is None else os.dup(2), "w", buffering=1, encoding="utf-8") as file:  # noqa: PTH123
            yield file
        return
    with tempfile.TemporaryFile("a+", buffering=1, encoding="utf-8", errors="replace") as file:
        try:
            yield file
        finally:
            file.seek(0)
            log.write(file.read())
