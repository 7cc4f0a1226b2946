class UserError(Exception):
    """A mistake that the user can mend. Its message is one line, shown without a traceback."""
