"""The exceptions that users meet."""

from llt_core.wording.basics import listed, quoted


class InputError(ValueError):
    """A file, column, formula or setting was refused. The message names the cause and the remedy.

    Examples:
        >>> fit.forecast(-1)
        Traceback (most recent call last):
        llt_core.errors.InputError: The horizon is -1; give a length of time above zero.
    """


class CopiedRowsError(InputError):
    """Copied rows make the likelihood unbounded. `Cohort.without_rows(error.rows)` removes the extra copies."""

    def __init__(self, message: str, rows: tuple[int, ...] = ()) -> None:
        super().__init__(message)
        self.rows = rows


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
