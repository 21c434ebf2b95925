"""The failures that a user can act on. Each has an exit status, and is shown without a traceback."""


class HelicesError(Exception):
    """A failure with a message for the user. In a parallel run, every rank raises it together."""

    exit_status = 1


class InputError(HelicesError):
    """Bad input. The message names the key or line, and the cure; whoever knows the file puts its name in front."""

    exit_status = 2


class ConvergenceError(HelicesError):
    """An eigensolver or the self-consistent loop did not reach its tolerance."""

    exit_status = 3


class Interrupted(HelicesError):
    """The run stopped early on request, and can be resumed from its checkpoint."""

    exit_status = 75
