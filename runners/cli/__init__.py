"""The `wearplan` command."""

import gc
import io
import os
import sys
import threading

from .exits import Exit


def main() -> None:
    # Most of a quick solve is imports. Collecting garbage during them, and pydantic's search for plug-ins, add a third.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    gc.set_threshold(200_000)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from .app import run

        status = run(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = Exit.INTERRUPTED
    except BrokenPipeError:
        os._exit(Exit.CLOSED_PIPE)
    if status == Exit.INTERRUPTED:
        print("interrupted", file=sys.stderr, flush=True)
    if status == Exit.INTERRUPTED or any("solve" in thread.name for thread in threading.enumerate()):
        # A solver's thread may be in a phase that cannot be cancelled, and a normal exit would wait or crash.
        sys.stdout.flush()
        os._exit(status)
    gc.freeze()
    sys.exit(status)
