"""The exceptions that users meet."""

from llt_core.wording.basics import listed, quoted


class InputError(ValueError):
    """A file, column, formula or setting was refused. The message names the cause and the remedy.

    Examples:
        >>> fit.forecast(-1)
        Traceback (most recent call last):
        llt_core.errors.InputError: The horizon is -1; give a length of time above zero.
    """


class RowsError(InputError):
    """Some rows prevent a fit. `Cohort.without_rows(error.rows)` removes them; `reason` says what each is."""

    def __init__(self, message: str, rows: tuple[int, ...] = (), reason: str = "a copy of another visit") -> None:
        super().__init__(message)
        self.rows, self.reason = rows, reason


class CopiedRowsError(RowsError):
    """Copied rows make the likelihood unbounded. Its `rows` are the extra copies."""


class Stopped(Exception):
    """Work was stopped before it had anything to keep.

    Examples:
        >>> with llt.Monitor(lambda progress: monitor.stop()) as monitor:
        ...     fit.model.fit(cohort)
        Traceback (most recent call last):
        llt_core.errors.Stopped: The work was stopped before it had a result.
    """


def require_choice(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{quoted(value)} is not a {what}; use {listed(map(quoted, choices), last='or')}.")
