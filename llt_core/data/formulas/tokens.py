"""A formula's text cut into tokens, and a reader that steps through them."""

import re
from typing import NamedTuple, NoReturn

from llt_core.errors import InputError
from llt_core.wording.basics import quoted

NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"\s*(?:`(?P<quoted>(?:[^`]|``)+)`|(?P<name>{NAME})|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"""|(?P<label>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|“[^“”]*”|‘[^‘’]*’)"""  # word processors curl quotes
    r"|(?P<symbol>\*\*|[<>=!]=|%in%|\|\||\S))"
)
_DEEPEST = 30
_REMEDIES = {
    "`": "close each back-quoted name, as in `Trails B`",
    '"': 'close each quoted label, as in I(arm == "drug")',
    "|": "add a random term by itself and in brackets, as in + (years | id), or put a condition inside I()",
    "||": "add a random term by itself and in brackets, as in + (years | id), or write “or” as one | inside I()",
}


class Token(NamedTuple):
    kind: str  # name, quoted (a back-quoted name), number, label (quoted text), symbol or end
    text: str
    start: int
    end: int


class Reader:
    """A position among a text's tokens, and the refusal that points to it."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [*map(_token, _TOKEN.finditer(text.rstrip())), Token("end", "", len(text), len(text))]
        self.position = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def take(self, *symbols: str) -> str:
        """Steps over the next token and returns it, if it is one of these symbols."""
        return self.advance().text if self.next.kind == "symbol" and self.next.text in symbols else ""

    def take_name(self, name: str, symbol: str) -> bool:
        """Steps over a name and the symbol after it, such as `ref =` or `c(`, if they come next."""
        found = self.next.text == name and self.at_name_before(symbol)
        self.position += 2 * found
        return found

    def at_name_before(self, symbol: str) -> bool:
        return self.next.kind == "name" and self.tokens[self.position + 1][:2] == ("symbol", symbol)

    def close(self, remedy: str = "close the bracket with )") -> None:
        if not self.take(")"):
            self.refuse(remedy)

    def text_from(self, start: int) -> str:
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


def _token(match: re.Match[str]) -> Token:
    kind = str(match.lastgroup)
    if kind == "quoted":
        return Token(kind, match[kind].replace("``", "`"), match.start(kind) - 1, match.end())
    if kind == "label":
        return Token(kind, re.sub(r"""\\(["'\\])""", r"\1", match[kind][1:-1]), match.start(kind), match.end())
    return Token(kind, "^" if match[kind] == "**" else match[kind], match.start(kind), match.end())
