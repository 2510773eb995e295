"""Reading a formula such as `score ~ years * (apoe + age)` into terms.

formulaic evaluates what it is given as Python, so it never sees a user's text: this grammar is the allow-list.

    formula     = factor {"+" factor} "~" sum
    sum         = product {("+" | "-") product}        0 and 1 remove and add the intercept
    product     = interaction {"*" interaction}        a * b is a + b + a:b
    interaction = power {":" power}
    power       = factor ["^" number] | "(" sum ")" ["^" whole number]
    factor      = column | function "(" arithmetic ")" | encoding "(" arithmetic ["," size] ")"
"""

import re
from dataclasses import dataclass
from typing import NamedTuple, NoReturn

from llt_core.data.expression import ENCODINGS, FUNCTIONS, Call, Expression, Factor
from llt_core.errors import InputError
from llt_core.wording import listed, quoted

MOST_TERMS = 500
_MOST_CHARACTERS = 20_000
_MOST_OPERATIONS = 100
_DEEPEST = 30
_LARGEST_BASIS = 20

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"\s*(?:`(?P<quoted>(?:[^`]|``)+)`|(?P<name>{_NAME})|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<symbol>\*\*|[<>=!]=|\S))"
)
_BINDING = {"<": 1, "<=": 1, ">": 1, ">=": 1, "==": 1, "!=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_NEGATION_BINDING = 4
_REMEDIES = {
    "|": "leave out terms such as (1 | id), as the model supplies each subject's own level",
    "/": "put arithmetic inside I(), as in I(days / 7)",
    "`": "close each back-quoted name, as in `Trails B`",
}

Term = tuple[Factor, ...]  # the intercept is the empty term


@dataclass(frozen=True)
class Formula:
    outcome: Factor
    terms: tuple[Term, ...]
    intercept: bool
    others: tuple[Factor, ...] = ()  # further outcomes, for the models that take several

    @property
    def outcomes(self) -> tuple[Factor, ...]:
        return (self.outcome, *self.others)

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def covariates(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def grouped(self) -> frozenset[str]:
        """The columns that appear only as C(column)."""
        amounts = [f for f in (*self.outcomes, *self.factors) if not (f.encoding == "C" and f.plain_column)]
        return frozenset(self.covariates).difference(*(factor.columns for factor in amounts))


def parse_formula(text: str) -> Formula:
    if not isinstance(text, str) or "~" not in text:
        raise InputError("A formula needs the outcome, a ~ and then the terms, as in score ~ years * group.")
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"The formula is longer than {_MOST_CHARACTERS:,} characters; use fewer terms.")
    return _Parser(text).formula()


def parse_arithmetic(text: str) -> Expression:
    """What a formula allows inside I()."""
    parser = _Parser(text)
    expression = parser.arithmetic(0)
    if parser.next.kind != "end":
        parser.refuse()
    return expression


def with_outcomes(text: str, columns: list[str]) -> str:
    """The formula with these columns as further outcomes."""
    if (tilde := _tilde(text)) is None or not columns:
        return text
    return " + ".join([text[:tilde].strip(), *map(in_formula, columns)]) + " " + text[tilde:]


def with_one_outcome(text: str, outcome: Factor | str) -> str:
    """The formula's terms, for this outcome or column alone."""
    column = outcome if isinstance(outcome, str) else outcome.plain_column
    left = outcome.label if column is None and isinstance(outcome, Factor) else in_formula(str(column))
    return text if (tilde := _tilde(text)) is None else f"{left} {text[tilde:]}"


def _tilde(text: str) -> int | None:
    """A back-quoted name may hold one too."""
    return next((token.start for token in _Parser(text).tokens if token[:2] == ("symbol", "~")), None)


def in_formula(column: str) -> str:
    """A column's name as a formula must spell it."""
    return column if re.fullmatch(_NAME, column) else f"`{column.replace('`', '``')}`"


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [_token(match) for match in _TOKEN.finditer(text.rstrip())]
        self.tokens.append(_Token("end", "", len(text), len(text)))
        self.position = 0
        self.operations = 0
        self.intercept = True

    def formula(self) -> Formula:
        outcomes = [self.outcome([])]
        while self.take("+"):
            outcomes.append(self.outcome(outcomes))
        if not self.take("~"):
            self.refuse("put one outcome before the ~, with back-quotes round a name that has spaces or signs")
        terms = self.sum(0)
        if self.next.kind != "end":
            self.refuse()
        return Formula(outcomes[0], tuple(sorted(filter(None, terms), key=len)), self.intercept, tuple(outcomes[1:]))

    def outcome(self, earlier: list[Factor]) -> Factor:
        outcome = self.factor(0)
        if outcome.encoding is not None:
            raise InputError(f"{quoted(outcome.label)} cannot be an outcome; use a column, or a function such as log.")
        if outcome in earlier:
            raise InputError(f"{quoted(outcome.label)} is named twice before the ~; name each outcome once.")
        return outcome

    def sum(self, depth: int) -> list[Term]:
        terms: list[Term] = []
        sign = self.take("-") or "+"
        while sign:
            if self.next.kind == "number" and self.next.text in ("0", "1") and depth == 0:
                self.intercept = (self.advance().text == "1") == (sign == "+")
            elif sign == "+":
                terms = _distinct(terms + self.product(depth))
            else:
                removed = set(map(frozenset, self.product(depth)))
                terms = [term for term in terms if frozenset(term) not in removed]
            sign = self.take("+", "-")
        return terms

    def product(self, depth: int) -> list[Term]:
        terms = self.interaction(depth)
        while self.take("*"):
            other = self.interaction(depth)
            terms = _distinct(terms + other + _crossed(terms, other))
        return terms

    def interaction(self, depth: int) -> list[Term]:
        terms = self.power(depth)
        while self.take(":"):
            terms = _crossed(terms, self.power(depth))
        return terms

    def power(self, depth: int) -> list[Term]:
        self.check_depth(depth)
        start = self.next.start
        if self.next.kind == "number" and self.next.text == "1":
            self.advance()
            return [()]
        if self.take("("):
            terms = self.sum(depth + 1)
            self.close()
        else:
            terms = [(self.factor(depth),)]
        if not self.take("^"):
            return terms
        # R reads x^2 as x crossed with itself, which silently drops the square that the user meant.
        if len(terms) == 1 and len(terms[0]) == 1 and terms[0][0].encoding is None:
            raised = Call("^", (terms[0][0].expression, self.number()))
            return [(Factor(self.label_from(start), raised),)]
        if len(terms) < 2:
            self.refuse("write a power of a transformed column with poly(), as in poly(years, 2)")
        crossed = terms
        for _ in range(self.whole_number(1) - 1):
            crossed = _distinct(crossed + _crossed(crossed, terms))
        return crossed

    def factor(self, depth: int) -> Factor:
        start, self.operations = self.next.start, 0
        if self.next.kind not in ("name", "quoted"):
            self.refuse()
        if self.next.text in ENCODINGS and self.at_call():
            return self.encoded(depth)
        expression = self.operand(depth)
        if isinstance(expression, str):
            return Factor(expression, expression)
        return self.with_columns(Factor(self.label_from(start), expression))

    def encoded(self, depth: int) -> Factor:
        name = self.advance()
        self.advance()
        expression, size = self.arithmetic(depth + 1), 1
        if keyword := ENCODINGS[name.text]:
            usage = f"give its size, as in {name.text}(years, {keyword}=3)"
            if not self.take(","):
                self.refuse(usage)
            if self.next.kind == "name" and (self.advance().text != keyword or not self.take("=")):
                self.refuse(usage)
            size = self.whole_number({"bs": 3, "poly": 1}.get(name.text, 2))
        self.close()
        return self.with_columns(Factor(self.label_from(name.start), expression, name.text, size))

    def arithmetic(self, depth: int, weakest: int = 1) -> Expression:
        self.check_depth(depth)
        left = self.operand(depth)
        while self.next.kind == "symbol" and _BINDING.get(self.next.text, 0) >= weakest:
            operator = self.advance().text
            left = Call(operator, (left, self.arithmetic(depth + 1, _BINDING[operator] + (operator != "^"))))
        return left

    def operand(self, depth: int) -> Expression:
        self.operations += 1
        if self.operations > _MOST_OPERATIONS:
            raise InputError("One term of the formula has too much arithmetic; compute it as a column of the file.")
        if self.take("-"):
            return Call("negate", (self.arithmetic(depth + 1, _NEGATION_BINDING),))
        if self.next.kind == "number":
            return self.number()
        function = self.function_name() if self.at_call() else None
        if self.take("("):
            inner = self.arithmetic(depth + 1)
            self.close()
            return Call(function, (inner,)) if function else inner
        if self.next.kind not in ("name", "quoted"):
            self.refuse()
        return self.advance().text

    def function_name(self) -> str:
        name = self.advance().text.removeprefix("np.")
        if name in ENCODINGS:
            raise InputError(f"{name}() cannot stand inside another function; put it outermost, as in {name}(log(x)).")
        if name not in FUNCTIONS:
            known = listed([*FUNCTIONS, *ENCODINGS], most=20, last="or")
            raise InputError(f"{quoted(name)} is not a function that formulas allow; use {known}.")
        return name

    def number(self) -> float:
        sign = -1 if self.take("-") else 1
        if self.next.kind != "number":
            self.refuse("put a number there")
        return sign * float(self.advance().text)

    def whole_number(self, least: int) -> int:
        value = self.number()
        if not (least <= value <= _LARGEST_BASIS and value.is_integer()):
            raise InputError(
                f"The formula has a size of {value:g}; use a whole number from {least} to {_LARGEST_BASIS}."
            )
        return int(value)

    def with_columns(self, factor: Factor) -> Factor:
        if not factor.columns:
            raise InputError(f"{quoted(factor.label)} uses no column; remove it from the formula.")
        return factor

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def advance(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def take(self, *symbols: str) -> str:
        return self.advance().text if self.next.kind == "symbol" and self.next.text in symbols else ""

    def at_call(self) -> bool:
        return self.next.kind == "name" and self.tokens[self.position + 1][:2] == ("symbol", "(")

    def close(self) -> None:
        if not self.take(")"):
            self.refuse("close the bracket with )")

    def label_from(self, start: int) -> str:
        return self.text[start : self.tokens[self.position - 1].end]

    def check_depth(self, depth: int) -> None:
        if depth > _DEEPEST:
            raise InputError("The formula's brackets are nested too deeply; simplify it.")

    def refuse(self, remedy: str = "") -> NoReturn:
        if self.next.kind == "end":
            raise InputError(f"The formula ends too early; {remedy or 'add a term, or 1 for none'}.")
        usual = "join column names with +, * or :, and put back-quotes round a name that has spaces or signs"
        remedy = _REMEDIES.get(self.next.text) or remedy or usual
        raise InputError(f"The formula cannot be read at {quoted(self.text[self.next.start :])}; {remedy}.")


def _token(match: re.Match[str]) -> _Token:
    kind = str(match.lastgroup)
    if kind == "quoted":
        return _Token(kind, match[kind].replace("``", "`"), match.start(kind) - 1, match.end())
    return _Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind), match.end())


def _crossed(left: list[Term], right: list[Term]) -> list[Term]:
    _check_count(len(left) * len(right) // 4)
    return _distinct([tuple(dict.fromkeys(first + second)) for first in left for second in right])


def _distinct(terms: list[Term]) -> list[Term]:
    first_spelling: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first_spelling.setdefault(frozenset(term), term)
    _check_count(len(first_spelling))
    return list(first_spelling.values())


def _check_count(count: int) -> None:
    if count > MOST_TERMS:
        raise InputError(f"The formula expands to more than {MOST_TERMS} terms; use fewer interactions.")
