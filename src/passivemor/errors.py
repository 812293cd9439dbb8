"""The errors that a user can cause, each with the command's exit status."""


class PassivemorError(Exception):
    """An error whose message is meant for the user."""

    exit_status = 1


class InputError(PassivemorError, ValueError):
    """The call or the input is wrong."""

    exit_status = 2


class InfeasibleError(PassivemorError):
    """The input is sound, but the request cannot be met."""

    exit_status = 3
