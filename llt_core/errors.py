"""The exceptions that users meet."""

from llt_core.wording.basics import listed, quoted


class InputError(ValueError):
    """A file, column, formula or setting was refused. The message names the cause and the remedy."""


class CopiedRowsError(InputError):
    """Copied rows make the likelihood unbounded. `Cohort.without_rows(error.rows)` removes the extra copies."""

    def __init__(self, message: str, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


class Stopped(Exception):
    """Work was stopped before it had anything to keep."""


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{quoted(value)} is not a {what}; use {listed(map(quoted, choices), last='or')}.")
