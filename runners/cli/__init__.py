"""The `wearplan` command."""

import errno
import gc
import io
import os
import sys
import threading
from contextlib import suppress

from .exits import Exit

_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF)


def main() -> None:
    """Run the command line as a process, and exit with its status."""
    # Most of a quick solve is imports. Collecting garbage during them, and pydantic's search for plug-ins, add a third.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    gc.set_threshold(200_000)
    # Python has None for a stream that was closed before it started.
    sys.stdout, sys.stderr = sys.stdout or io.StringIO(), sys.stderr or io.StringIO()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status = _run_and_flush()
    except BrokenPipeError:
        os._exit(Exit.CLOSED_PIPE)
    except OSError as error:
        # Output files report their failures elsewhere, so this is a standard stream or a solver's temporary file.
        what = error.filename or ("the output cannot be written" if error.errno in _WRITE_ERRORS else "a system error")
        with suppress(OSError):
            print(f"error: {what}: {error.strerror or error}", file=sys.stderr, flush=True)
        with suppress(OSError):
            sys.stdout.flush()
        # A normal exit would try to flush again, and change the status.
        os._exit(Exit.BAD_INPUT)
    if status == Exit.INTERRUPTED or any("solve" in thread.name for thread in threading.enumerate()):
        # A solver's thread may be in a phase that cannot be cancelled, and a normal exit would wait or crash.
        os._exit(status)
    gc.freeze()
    sys.exit(status)


def _run_and_flush() -> int:
    try:
        from .app import run

        status = run(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = Exit.INTERRUPTED
        sys.stdout.flush()
    if status == Exit.INTERRUPTED:
        print("interrupted", file=sys.stderr, flush=True)
    return status
