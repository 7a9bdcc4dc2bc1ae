"""The command's exit statuses."""

from enum import IntEnum


class Exit(IntEnum):
    DONE = 0
    DISAGREE = 1
    BAD_INPUT = 2
    NO_PLAN = 3
    INTERRUPTED = 130
    CLOSED_PIPE = 141
