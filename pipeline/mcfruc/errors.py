"""The errors that a user sees as a message, never as a traceback."""


class McfrucError(Exception):
    """A failure that is not the input's fault, such as a crashed encoder. Exit code 1."""


class InputError(McfrucError, ValueError):
    """Bad input or usage. The message names the cause and the remedy. Exit code 2."""
