"""The exceptions, one for each thing that a caller can do about an error."""


class Error(Exception):
    """Any refusal by the library. A call that raises one has changed nothing."""

    def __init__(self, message: str, code: str) -> None:
        super().__init__(message, code)
        self.code = code
        """The cause, as the Rust crate names it, such as "NotARecipient"."""

    def __str__(self) -> str:
        return str(self.args[0])


class TryLaterError(Error):
    """The same call may succeed after catching up with the group, or making room."""


class CallError(Error, ValueError):
    """An argument is wrong. The message says what to give instead."""


class InputError(Error, ValueError):
    """The input is damaged, forged, out of date or for someone else. Discard it."""


class FatalError(Error):
    """No other argument and no wait will help. Tell an operator."""
