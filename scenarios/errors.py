"""The two errors that a user is meant to see, each as a message with no traceback."""


class InputError(ValueError):
    """A job, file or cube that cannot be used. Nothing was written."""


class RunError(RuntimeError):
    """A run that stopped. What it finished is kept, and the same command resumes it."""
