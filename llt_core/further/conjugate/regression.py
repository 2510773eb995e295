"""Conjugate regression: y ~ N(Xβ, σ² V), β | σ² ~ N(m₀, σ² M₀), σ² ~ IG(a₀, b₀).

All that the posterior needs of any rows is the triangle R of [X y] = QR, and the triangle of two triangles stacked is
that of all their rows. So chunks recombine exactly, and without the rounding that sums of squares would bring.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from llt_core.arrays import Floats
from llt_core.data.cohorts import checks
from llt_core.data.cohorts.cohort import Cohort, column_of
from llt_core.data.cohorts.usable import usable_rows
from llt_core.data.formulas.encoding import Encoder, encode, values_of
from llt_core.data.formulas.formula import Formula, parse_formula
from llt_core.data.tables import free_name
from llt_core.errors import InputError
from llt_core.further.conjugate.distribution import NormalInverseGamma, log_normaliser
from llt_core.inference.chains import check_settings
from llt_core.inference.progress import Progress, report
from llt_core.wording.basics import counted, quoted

Table: TypeAlias = pd.DataFrame | Cohort
_REPEATED = (
    "Some subjects have several scores, which this model takes as independent, so its intervals are wrong; "
    "use the LLT or ConjugateDLM for repeated scores."
)


class Summary(NamedTuple):
    """All that is kept of the rows."""

    triangle: Floats
    rows: int
    log_det: float = 0.0  # of V


@dataclass(frozen=True)
class ConjugateRegression:
    """Bayesian linear regression of independent scores, in closed form.

    By default the prior is flat in β and log σ², and the intervals are those of least squares.

    Args:
        formula: The outcome and terms.
        prior_mean: m₀, the prior mean of β: a number, or one for each term.
        prior_cov: M₀, its covariance in units of σ²: a number, a diagonal or a matrix.
        prior_shape, prior_scale: a₀ and b₀, of σ²'s inverse-gamma prior.

    Examples:
        >>> llt.ConjugateRegression("fluency ~ education", prior_cov=100).fit(cohort.table.head(30)).n_obs
        30
    """

    formula: str
    _: KW_ONLY
    prior_mean: Any = 0.0
    prior_cov: Any = None
    prior_shape: float = 0.0
    prior_scale: float = 0.0

    def __post_init__(self) -> None:
        if parse_formula(self.formula).others:
            raise InputError("A conjugate regression takes one outcome; put only one before the ~.")
        for name, axes in {"prior_mean": 1, "prior_cov": 2, "prior_shape": 0, "prior_scale": 0}.items():
            if name != "prior_cov" or self.prior_cov is not None:
                object.__setattr__(self, name, _plain(name, getattr(self, name), axes))

        if self.prior_cov is None and np.any(self.prior_mean):
            raise InputError("prior_mean has no effect without prior_cov; give both, or neither.")

    def fit(self, table: Table, *, noise_cov: ArrayLike | None = None) -> "ConjugateFit":
        """Find the posterior.

        Args:
            table: A DataFrame or a `Cohort`.
            noise_cov: V, with a row and column for each row of the table; by default the identity.

        Returns:
            The posterior.

        Examples:
            >>> table = pd.DataFrame({"x": [0, 1, 2, 3], "y": [1, 2, 5, 6]})
            >>> llt.ConjugateRegression("y ~ x").fit(table).coefficients["estimate"].round(2).tolist()
            [0.8, 1.8]
        """
        formula = parse_formula(self.formula)
        frame, notes = _usable(table, formula)
        matrix = encode(formula, frame)[1]
        columns, log_det = np.column_stack([matrix, values_of(formula.outcome, frame)]), 0.0
        if noise_cov is not None:
            root = _noise_root(noise_cov, table, frame)
            columns, log_det = linalg.solve_triangular(root, columns, lower=True), 2 * np.log(np.diag(root)).sum()
            notes = tuple(note for note in notes if note != _REPEATED)
        return ConjugateFit(self, notes, frame, Summary(_triangle(columns), len(frame), log_det)).checked()

    def fit_chunks(self, chunks: Iterable[Table] | Callable[[], Iterable[Table]]) -> "ConjugateFit":
        """Find the posterior of several tables together, with one in memory at a time.

        Args:
            chunks: The tables. A list, or a function such as `lambda: pd.read_csv(path, chunksize=100_000)`, is read
                twice: first to find the groups. An iterator is read once, so its first chunk must hold every group.

        Returns:
            The posterior that `fit` would give for all their rows.

        Examples:
            >>> llt.ConjugateRegression("fluency ~ years").fit_chunks([cohort.table[:20], cohort.table[20:50]]).n_obs
            50
        """
        formula, stream = parse_formula(self.formula), _Stream(chunks)
        if fitted := next((f for f in formula.factors if f.encoding not in (None, "C")), None):
            raise InputError(
                f"{quoted(fitted.label)} depends on all the rows at once, so it cannot be read in chunks; write it "
                "out, as in I(age - 70) or age^2."
            )
        frames = stream.frames(formula)
        if (first := next(frames, None)) is None:
            raise InputError("No chunk has a complete row; check the file and the formula's columns.")
        coding = _with_every_group(first, frames, formula) if stream.repeatable else first
        encoder = encode(formula, coding)[0]
        triangle, rows = np.empty((0, len(encoder.names) + 1)), 0
        for frame in stream.frames(formula) if stream.repeatable else itertools.chain([first], frames):
            _require_known_groups(encoder, frame)
            columns = np.column_stack([encoder.matrix(frame), values_of(formula.outcome, frame)])
            triangle, rows = _triangle(triangle, columns), rows + len(frame)
        return ConjugateFit(self, stream.notes(rows), coding, Summary(triangle, rows)).checked()

    def _prior_rows(self, terms: int) -> Floats:
        """Made-up rows of [X y] that carry the prior on β."""
        if self.prior_cov is None:
            return np.empty((0, terms + 1))
        try:
            cov = np.array(self.prior_cov)
            root = np.linalg.cholesky(cov if cov.ndim == 2 else np.diag(np.broadcast_to(cov, terms)))
            rows = np.column_stack([np.eye(terms), np.broadcast_to(self.prior_mean, terms)])
            if np.allclose(cov, cov.T):
                return linalg.solve_triangular(root, rows, lower=True)
        except ValueError:
            pass
        raise InputError(
            f"The prior does not suit the {counted(terms, 'term')}; give prior_mean and prior_cov one number each or "
            "one for each term, or a symmetric matrix for prior_cov, with every variance above zero."
        )


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateFit:
    """The normal-inverse-gamma posterior of a `ConjugateRegression`.

    Attributes:
        model: The specification.
        notes: Sentences on the rows left out, and on subjects with several scores.

    Examples:
        >>> list(llt.ConjugateRegression("fluency ~ education").fit(cohort).coefficients.index)
        ['Intercept', 'education']
    """

    model: ConjugateRegression
    notes: tuple[str, ...]
    coding: pd.DataFrame  # the rows from which groups, knots and centres were learnt
    summary: Summary
    method: ClassVar[str] = "exact"
    converged: ClassVar[bool] = True
    seed: ClassVar[None] = None

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self.summary.rows

    @property
    def coefficients(self) -> pd.DataFrame:
        """By term, its t distribution: estimate, se (the t's scale), lower, upper, df."""
        terms = pd.Index(self._encoder.names, name="term")
        return self._posterior.contrasts(np.eye(len(terms))).set_axis(terms)

    @property
    def parameters(self) -> pd.DataFrame:
        """The posterior mean and interval of `noise_var`, which is σ²."""
        return pd.DataFrame([self._posterior.variance()], index=pd.Index(["noise_var"], name="parameter"))

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of the scores with β and σ² integrated out; NaN unless the prior is proper."""
        model, posterior = self.model, self._posterior
        if model.prior_cov is None or not (model.prior_shape and model.prior_scale):
            return math.nan
        prior_log_det = 2 * np.log(np.diag(model._prior_rows(len(posterior.mean)))).sum()
        deviance = self.n_obs * math.log(2 * math.pi) + self.summary.log_det + posterior.log_det - prior_log_det
        before = log_normaliser(model.prior_shape, model.prior_scale)
        return float(log_normaliser(posterior.shape, posterior.scale) - before - deviance / 2)

    def predict(self, table: pd.DataFrame) -> pd.DataFrame:
        """Predict new scores.

        Args:
            table: Rows that hold every column of the terms.

        Returns:
            By row, the t distribution of a new score: estimate, se, lower, upper, df.

        Examples:
            >>> llt.ConjugateRegression("fluency ~ years").fit(cohort).predict(pd.DataFrame({"years": [0, 5]})).shape
            (2, 5)
        """
        return self._posterior.contrasts(self._matrix(table), noise=1.0).set_axis(table.index)

    def sample(
        self, draws: int = 1000, seed: int | None = None, at: pd.DataFrame | None = None
    ) -> Mapping[str, Floats]:
        """Make independent draws from the posterior.

        Args:
            draws: How many.
            seed: Makes them repeatable.
            at: Rows at which to draw new scores too.

        Returns:
            Draws by term and of `noise_var`; with `at`, also `predicted` (draw, row).

        Examples:
            >>> list(llt.ConjugateRegression("fluency ~ years").fit(cohort).sample(10, seed=1))
            ['Intercept', 'years', 'noise_var']
        """
        check_settings(draws, 0, 1, seed)
        rng = np.random.default_rng(seed)
        coefficients, variance = self._posterior.sample(draws, rng)
        named = dict(zip(self._encoder.names, coefficients.T, strict=True)) | {"noise_var": variance}
        if at is not None:
            noise = np.sqrt(variance)[:, None] * rng.standard_normal((draws, len(at)))
            named["predicted"] = coefficients @ self._matrix(at).T + noise
        return named

    def checked(self) -> "ConjugateFit":
        triangle, names = self.summary.triangle, self._encoder.names
        if self.model.prior_cov is None:
            checks.require_more_rows_than_terms(self.n_obs, len(names))
            checks.require_independent_terms(triangle[:-1, :-1], names)
        if self._posterior.scale <= 1e-26 * np.sum(triangle[:, -1] ** 2):
            outcome = quoted(self._encoder.formula.outcome.label)
            raise InputError(f"{outcome} is constant, or follows exactly from the terms; choose a score that varies.")
        return self

    def __repr__(self) -> str:
        return f"<{self.model!r}: {self.n_obs:,} rows>"

    @cached_property
    def _encoder(self) -> Encoder:
        return encode(parse_formula(self.model.formula), self.coding)[0]

    @cached_property
    def _posterior(self) -> NormalInverseGamma:
        model, terms = self.model, len(self._encoder.names)
        prior = model._prior_rows(terms)
        shape = model.prior_shape + (self.n_obs + len(prior) - terms) / 2
        return NormalInverseGamma.from_triangle(_triangle(prior, self.summary.triangle), shape, model.prior_scale)

    def _matrix(self, table: pd.DataFrame) -> Floats:
        formula = self._encoder.formula
        unscored = table.reset_index(drop=True).assign(**dict.fromkeys(formula.outcome.columns, 1.0))
        frame, notes = _usable(unscored, formula)
        if len(frame) < len(table):
            raise InputError(f"A prediction needs every term; fill in or remove the incomplete rows. {notes[-1]}")
        return self._encoder.matrix(frame)


class _Stream:
    def __init__(self, chunks: Iterable[Table] | Callable[[], Iterable[Table]]) -> None:
        if isinstance(chunks, Table | str) or not (callable(chunks) or isinstance(chunks, Iterable)):
            raise InputError("The chunks are not a series of tables; give a list of them, or pd.read_csv's chunks.")
        self.chunks, self.repeatable = chunks, callable(chunks) or isinstance(chunks, Sequence)
        self.read, self.chunk_notes = 0, dict[str, None]()

    def frames(self, formula: Formula) -> Iterator[pd.DataFrame]:
        self.read = 0
        for chunk in self.chunks() if callable(self.chunks) else self.chunks:
            report(Progress("Reading the chunks"))
            table = _table_of(chunk)
            self.read += len(table)
            needed = [column_of(table, name) for name in (*formula.outcome.columns, *formula.covariates)]
            if pd.concat(needed, axis=1).notna().all(axis=1).any():
                frame, notes = _usable(chunk, formula)
                self.chunk_notes |= dict.fromkeys(n for n in notes if not n.startswith(("Left out", "That leaves")))
                yield frame

    def notes(self, used: int) -> tuple[str, ...]:
        lost = [f"Left out {counted(self.read - used, 'row')} with a value missing."] if used < self.read else []
        return (*self.chunk_notes, *lost)


def _table_of(table: Table) -> pd.DataFrame:
    if not isinstance(table, Table):
        raise InputError("A regression is fitted to a Cohort or a pandas DataFrame; read the file with llt.read_table.")
    return table.table if isinstance(table, Cohort) else table


def _usable(table: Table, formula: Formula) -> tuple[pd.DataFrame, tuple[str, ...]]:
    if isinstance(table, Cohort):
        frame, codes, notes = usable_rows(table, formula)
        return frame, (_REPEATED, *notes) if (np.diff(codes) == 0).any() else notes
    row, time = free_name("row", _table_of(table).columns), free_name("time", table.columns)
    frame, _, notes = usable_rows(Cohort(table.assign(**{row: np.arange(len(table)), time: 0.0}), row, time), formula)
    return frame.drop(columns=time), tuple(note for note in notes if not note.startswith("That leaves"))


def _with_every_group(first: pd.DataFrame, rest: Iterator[pd.DataFrame], formula: Formula) -> pd.DataFrame:
    """A few rows among which each group appears."""
    grouped = [name for name in formula.covariates if first[name].dtype == "category"]
    keys = [[name] for name in grouped] + [list(f.columns) for f in formula.factors if f.encoding == "C"]
    kept, orders = first.iloc[:1], set()
    for frame in itertools.chain([first], rest) if keys else ():
        orders.add(tuple(tuple(pd.Categorical(frame[name]).categories) for name in grouped))
        both = pd.concat([kept, frame], ignore_index=True)
        kept = both[np.any([~both.duplicated(key) for key in keys], axis=0)]
    if len(orders) < 2:
        return kept
    return kept.astype(dict.fromkeys(grouped, "str")).astype(dict.fromkeys(grouped, "category"))


def _require_known_groups(encoder: Encoder, frame: pd.DataFrame) -> None:
    for factor, levels in encoder.levels.items():
        values = values_of(factor, frame)
        if not (known := values.isin(levels)).all():
            raise InputError(
                f"The group {quoted(values[~known].iloc[0])} of {quoted(factor.label)} is not in the first chunk; "
                "give a function that returns the chunks, so that they can be read twice."
            )


def _triangle(*blocks: Floats) -> Floats:
    columns = blocks[0].shape[1]
    return np.asarray(np.linalg.qr(np.vstack([*blocks, np.zeros((columns, columns))]), mode="r"))


def _noise_root(noise_cov: ArrayLike, table: Table, frame: pd.DataFrame) -> Floats:
    index = _table_of(table).index
    rows = index.get_indexer(frame.index) if pd.api.types.is_integer_dtype(index) and index.is_unique else frame.index
    try:
        cov = np.asarray(noise_cov, float)
        if cov.shape == (len(index),) * 2 and np.allclose(cov, cov.T):
            return linalg.cholesky(cov[np.ix_(rows, rows)], lower=True)
    except ValueError:
        pass
    raise InputError(f"noise_cov is not a covariance; give a positive definite {len(index)} × {len(index)} matrix.")


def _plain(name: str, value: Any, axes: int) -> Any:
    """Floats in nested tuples, so that a specification can be compared, hashed and saved."""
    try:
        array = np.array(value, float)
    except (ValueError, TypeError):
        array = np.array(math.nan)
    if array.ndim > axes or not np.isfinite(array).all() or (axes == 0 and array < 0):
        raise InputError(f"{name} cannot be {quoted(value)}; give finite numbers{'' if axes else ', zero or above'}.")
    return tuple(_plain(name, item, axes) for item in array) if array.ndim else float(array)
