"""The two failures that are not bugs, and the record of a failure that stops one image."""

from typing import NamedTuple


class AerolignError(Exception):
    """Base of the errors whose message is meant for the user."""

    exit_status = 1


class InputError(AerolignError):
    """A file or setting cannot be used. The message names it, the cause and the cure."""

    exit_status = 2


class RefusalError(AerolignError):
    """No trustworthy registration was found. The message says what was seen and what to try."""

    exit_status = 3


class Fault(NamedTuple):
    """Why one image among several was left out."""

    reason: str
    is_internal: bool = False  # a bug or a crash, and no fault of the file
    log: str | None = None  # of the job that met it, from the dataset's folder

    @classmethod
    def of(cls, error: Exception, log: str | None = None) -> "Fault":
        """Any error but an InputError is told as a bug."""
        if isinstance(error, InputError):
            return cls(str(error), False, log)
        cause = f"{type(error).__name__}: {error}".strip()
        evidence = f", with {log}" if log else ""
        return cls(
            f"A bug in aerolign stopped it ({cause}). Please report it{evidence}.", True, log
        )

    def as_error(self) -> AerolignError:
        """For a run that has no image left."""
        return AerolignError(self.reason) if self.is_internal else InputError(self.reason)
