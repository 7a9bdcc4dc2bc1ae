"""What wearplan raises and warns of. Each message is written for the analyst, and is shown without a traceback."""


class CaseError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class CaseWarning(UserWarning):
    """Input that was read, but perhaps not as its author meant."""


class KeyFault(CaseError):
    """A fault at one dotted key of a case. Whoever read the case adds the file and the line."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(key, cause)
        self.key = key
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.key}: {self.cause}"


class CheckFailed(RuntimeError):
    """A method's answer did not survive the check of its cost and limits, so it is not reported."""
