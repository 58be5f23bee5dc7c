"""The one exception that means "the user can fix this"."""


class MicscoutError(Exception):
    """The input or the set-up is wrong, in a way that the user can put right.

    Its message is one line that names the cause, and is fit to show as it is.
    """
