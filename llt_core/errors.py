"""The exceptions that users meet."""


class InputError(ValueError):
    """A file, column, formula or setting was refused. The message names the cause and the remedy."""


class CopiedRowsError(InputError):
    """Copied rows make the likelihood unbounded. `Cohort.without_rows(error.rows)` removes the extra copies."""

    def __init__(self, message: str, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


class Stopped(Exception):
    """Work was stopped before it had anything to keep."""
