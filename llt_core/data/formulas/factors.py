"""Reading one factor of a formula, such as `log(x + 1)`, `ns(years, 3)` or `relevel(site, ref = "Avon")`.

factor     = column | function "(" arithmetic {"," arithmetic} ")" | encoding "(" arithmetic ["," size] ")" | groups
groups     = ("factor" | "as.factor") "(" arithmetic ["," ["levels ="] values] ")"
           | "relevel" "(" (groups | arithmetic) "," ["ref ="] value ")"
arithmetic = columns, numbers, functions and matches, joined by operators that bind as in R
match      = column ("==" | "!=") label | arithmetic "%in%" values
values     = value | "c(" value {"," value} ")" | whole number ":" whole number
"""

from dataclasses import replace

from llt_core.data.formulas.expression import ARGUMENTS, ENCODINGS, FUNCTIONS, Call, Expression, Factor
from llt_core.data.formulas.tokens import Reader
from llt_core.errors import InputError
from llt_core.wording.basics import listed, quoted, written

_MOST_OPERATIONS = 100
_LARGEST_BASIS = 20
_LONGEST_RANGE = 200

_GROUPINGS = ("C", "factor", "as.factor", "relevel")
_OUTERMOST = tuple(dict.fromkeys([*ENCODINGS, *_GROUPINGS]))
_COMPARISONS = dict.fromkeys(["<", "<=", ">", ">=", "==", "!="], 4)
_BINDING = {"|": 1, "&": 2, **_COMPARISONS, "+": 5, "-": 5, "*": 6, "/": 6, "%in%": 7, "^": 9}
_PREFIXES = {"!": ("not", 3), "-": ("negate", 8)}
_LABEL_USE = 'use a quoted label only to test a column, and numbers as results, as in ifelse(arm == "drug", 1, 0)'


class FactorReader(Reader):
    operations = 0  # in the factor being read

    def factor(self, depth: int) -> Factor:
        start, self.operations = self.next.start, 0
        if self.next.kind not in ("name", "quoted"):
            self.refuse()
        if self.next.text in _OUTERMOST and self.at_name_before("("):
            factor = self.groups(depth) if self.next.text in _GROUPINGS else self.encoded(depth)
        else:
            factor = Factor("", self.operand(depth))
        is_column = isinstance(factor.expression, str) and not factor.encoding
        factor = replace(factor, label=str(factor.expression) if is_column else self.text_from(start))
        if not factor.columns:
            raise InputError(f"{quoted(factor.label)} uses no column; remove it from the formula.")
        return factor

    def encoded(self, depth: int) -> Factor:
        name = self.advance().text
        self.advance()
        expression, size = self.arithmetic(depth + 1), 1
        if keyword := ENCODINGS[name]:
            usage = f"give its size, as in {name}(years, {keyword}=3)"
            if not self.take(",") or (self.next.kind == "name" and not self.take_name(keyword, "=")):
                self.refuse(usage)
            size = self.whole_number({"bs": 3, "poly": 1}.get(name, 2))
        self.close()
        return Factor("", expression, name, size)

    def groups(self, depth: int) -> Factor:
        """C() under any of its names, with the order of its groups."""
        self.check_depth(depth)
        name = self.advance().text
        self.advance()
        if self.next.text in _GROUPINGS and self.at_name_before("("):
            factor = self.groups(depth + 1)
        else:
            factor = Factor("", self.arithmetic(depth + 1), "C")
        usage = 'give one column and at most the order of its groups, as in factor(arm, levels = c("placebo", "drug"))'
        if name == "relevel":
            usage = 'give a column and its reference group, as in relevel(arm, ref = "placebo")'
            if not self.take(","):
                self.refuse(usage)
            self.take_name("ref", "=")
            factor = replace(factor, reference=self.value(usage))
        elif name != "C" and self.take(","):
            self.take_name("levels", "=")
            factor = replace(factor, order=self.values(usage), reference=None)
        self.close(usage)
        return factor

    def arithmetic(self, depth: int, weakest: int = 1) -> Expression:
        self.check_depth(depth)
        left = self.operand(depth)
        while self.next.kind == "symbol" and _BINDING.get(self.next.text, 0) >= weakest:
            operator = self.advance().text
            if operator == "%in%":
                left = Call("%in%", (left,), self.values('list the values, as in site %in% c("Avon", "Brent")'))
            elif operator in ("==", "!=") and self.next.kind == "label":
                left = _match(operator, left, self.advance().text)
            else:
                left = Call(operator, (left, self.arithmetic(depth + 1, _BINDING[operator] + (operator != "^"))))
        return left

    def operand(self, depth: int) -> Expression:
        self.count_operation()
        if prefix := self.take(*_PREFIXES):
            name, binding = _PREFIXES[prefix]
            return Call(name, (self.arithmetic(depth + 1, binding),))
        if self.next.kind == "number":
            return self.number()
        if self.next.kind == "label":
            if self.tokens[self.position + 1][:2] not in (("symbol", "=="), ("symbol", "!=")):
                self.refuse(_LABEL_USE)
            label, operator = self.advance().text, self.advance().text
            return _match(operator, self.arithmetic(depth + 1, _BINDING[operator] + 1), label)
        if self.at_name_before("("):
            return self.call(depth)
        if self.take("("):
            inner = self.arithmetic(depth + 1)
            self.close()
            return inner
        if self.next.kind not in ("name", "quoted"):
            self.refuse()
        return self.advance().text

    def call(self, depth: int) -> Call:
        name = self.advance().text.removeprefix("np.")
        if name in _OUTERMOST:
            raise InputError(f"{name}() cannot stand inside another function; put it outermost, as in {name}(log(x)).")
        if name not in FUNCTIONS:
            known = listed([*FUNCTIONS, *_OUTERMOST], most=30, last="or")
            raise InputError(f"{quoted(name)} is not a function that formulas allow; use {known}.")
        self.advance()
        counts, example = ARGUMENTS.get(name, (range(1, 2), "x"))
        arguments = [self.arithmetic(depth + 1)]
        while len(arguments) + 1 < counts.stop and self.take(","):
            arguments.append(self.arithmetic(depth + 1))
        if self.next.text == "=":
            self.refuse("test for equality with ==, and give arguments without their names")
        if len(arguments) not in counts or self.next.text == ",":
            self.refuse(f"write it as in {name}({example})")
        self.close()
        return Call(name, tuple(arguments))

    def values(self, usage: str) -> tuple[str, ...]:
        """Labels, and numbers as a user would type them."""
        self.count_operation()
        bracketed, found = self.take_name("c", "("), list[str | float]()
        while not found or (bracketed and self.take(",")):
            found.append(first := self.value(usage))
            if isinstance(first, float) and self.take(":"):
                last = self.number()
                if not (first.is_integer() and 0 <= last - first <= _LONGEST_RANGE):
                    self.refuse(usage)
                found += map(float, range(int(first) + 1, int(last) + 1))
        if bracketed:
            self.close(usage)
        return tuple(dict.fromkeys(map(written, found)))

    def value(self, usage: str) -> str | float:
        if self.next.kind == "label":
            return self.advance().text
        return self.number(usage)

    def number(self, usage: str = "put a number there") -> float:
        sign = -1 if self.take("-") else 1
        if self.next.kind != "number":
            self.refuse(usage)
        return sign * float(self.advance().text)

    def whole_number(self, least: int) -> int:
        value = self.number()
        if not (least <= value <= _LARGEST_BASIS and value.is_integer()):
            raise InputError(
                f"The formula has a size of {value:g}; use a whole number from {least} to {_LARGEST_BASIS}."
            )
        return int(value)

    def count_operation(self) -> None:
        self.operations += 1
        if self.operations > _MOST_OPERATIONS:
            raise InputError("One term of the formula has too much arithmetic; compute it as a column of the file.")


def _match(operator: str, column: Expression, label: str) -> Call:
    if not isinstance(column, str):
        raise InputError(f"The formula compares {quoted(label)} with something other than a column; {_LABEL_USE}.")
    match = Call("%in%", (column,), (label,))
    return match if operator == "==" else Call("not", (match,))
