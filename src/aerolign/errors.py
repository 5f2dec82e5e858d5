"""The two failures that are not bugs."""


class AerolignError(Exception):
    """Base of the errors whose message is meant for the user."""

    exit_status = 1


class InputError(AerolignError):
    """A file or setting cannot be used. The message names it, the cause and the cure."""

    exit_status = 2


class RefusalError(AerolignError):
    """No trustworthy registration was found. The message says what was seen and what to try."""

    exit_status = 3
