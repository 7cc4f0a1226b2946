import contextlib
from collections.abc import Iterator


class UserError(Exception):
    """A mistake that the user can mend. Its message is one line, shown without a traceback."""


@contextlib.contextmanager
def public_errors() -> Iterator[None]:
    """For the Python interface, whose callers know only the built-in exceptions."""
    try:
        yield
    except UserError as error:
        if isinstance(cause := error.__cause__, OSError):
            raise type(cause)(str(error)) from None
        raise ValueError(str(error)) from None
