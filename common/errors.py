"""The one exception that means "the user can fix this"."""


class MicscoutError(Exception):
    """Bad input or a bad set-up. The message is one line that names the cause."""
