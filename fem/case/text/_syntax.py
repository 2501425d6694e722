"""From a formula's text to its tree, and back to text with every bracket shown."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

MAX_LENGTH, MAX_NESTING = 5000, 40  # free choices, far above what anyone can check by eye
NAME = re.compile(r"[^\W\d]\w*")
WORDS = ("and", "or", "not")
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"|(?P<sign>\*\*|<=|>=|[-+*/^(),<>])|(?P<end>\Z)|(?P<other>.))",
    re.DOTALL,
)
_COMPARISONS = ("<", "<=", ">", ">=")
_HINTS = {
    "=!": "compare by <, <=, > or >=",
    "&|~": "write and, or, not",
    ",": "write a decimal point, not a comma",
    "%": "write a share as a number, such as 0.1",
    "[]{}": "use round brackets",
    "\u2212\u2013\u00d7\u00b7\u00f7\u2264\u2265": "use the plain signs - * / <= >=",
}


class Node(NamedTuple):
    """A number, name, call, chain, power or minus; or a comparison, "and", "or" or "not".

    The `value` is the number, the name, a chain's signs, or a comparison's sign.
    """

    kind: str
    value: Any = None
    parts: tuple["Node", ...] = ()
    place: int = 0

    @property
    def is_condition(self) -> bool:
        return self.kind in ("comparison", *WORDS)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    place: int


def fault(key: str, text: str, place: int, cause: str) -> ValueError:
    start = max(place - 30, 0)
    shown = "..." * (start > 0) + text[start : place + 30] + "..." * (len(text) > place + 30)
    return ValueError(f"{key}, at character {place + 1} of {shown!r}: {cause}")


def parse(key: str, text: str, is_condition: bool = False) -> Node:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{key} has over {MAX_LENGTH:,} characters; name its parts under [inputs]")
    return _Parser(key, text).whole(is_condition)


class _Parser:
    """Each method reads what binds more tightly than in the one before."""

    def __init__(self, key: str, text: str) -> None:
        self._key, self._text, self._depth = key, text, 0
        self._tokens = (
            _Token(kind, found[kind], found.start(kind))
            for found in _TOKEN.finditer(text)
            if (kind := found.lastgroup)
        )
        self._next = next(self._tokens)

    def whole(self, is_condition: bool) -> Node:
        node = self._either()
        if self._next.kind != "end":
            self._unexpected("an operator")
        return self._checked(node, is_condition)

    def _either(self) -> Node:
        return self._joined("or", lambda: self._joined("and", self._negated))

    def _joined(self, word: str, read: Callable[[], Node]) -> Node:
        parts, _ = self._series(read, word)
        if len(parts) == 1:
            return parts[0]
        return Node(word, None, tuple(self._checked(own, True) for own in parts), parts[0].place)

    def _negated(self) -> Node:
        if token := self._take("not"):
            return Node(
                "not", None, (self._checked(self._inner(self._negated), True),), token.place
            )
        sides, signs = self._series(self._sum, *_COMPARISONS)
        if not signs:
            return sides[0]
        numbers = [self._checked(side) for side in sides]
        each = [
            Node("comparison", sign, (numbers[k], numbers[k + 1]), numbers[k].place)
            for k, sign in enumerate(signs)
        ]
        return each[0] if len(each) == 1 else Node("and", None, tuple(each), each[0].place)

    def _sum(self) -> Node:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _chain(self, read: Callable[[], Node], *allowed: str) -> Node:
        parts, signs = self._series(read, *allowed)
        if not signs:
            return parts[0]
        return Node("chain", "".join(signs), tuple(map(self._checked, parts)), parts[0].place)

    def _signed(self) -> Node:
        if token := self._take("-", "+"):
            inner = self._checked(self._inner(self._signed))
            return Node("minus", None, (inner,), token.place) if token.text == "-" else inner
        base = self._atom()
        if not self._take("^", "**"):
            return base
        exponent = self._checked(self._inner(self._signed))
        return Node("power", None, (self._checked(base), exponent), base.place)

    def _atom(self) -> Node:
        if self._take("("):
            return self._closed(self._inner(self._either))
        kind, text, place = self._next
        if kind not in ("number", "name") or text in WORDS:
            self._unexpected("a number, a name or a bracket")
        self._take(text)
        if kind == "number":
            if math.isinf(float(text)):
                raise fault(self._key, self._text, place, "this number is too large")
            return Node("number", float(text), (), place)
        if not self._take("("):
            return Node("name", text, (), place)
        arguments, _ = self._series(lambda: self._checked(self._inner(self._either)), ",")
        return self._closed(Node("call", text, tuple(arguments), place))

    def _series(self, read: Callable[[], Node], *signs: str) -> tuple[list[Node], list[str]]:
        parts, found = [read()], []
        while token := self._take(*signs):
            found.append(token.text)
            parts.append(read())
        return parts, found

    def _inner(self, read: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            cause = f"it is nested over {MAX_NESTING} deep; name its parts under [inputs]"
            raise fault(self._key, self._text, self._next.place, cause)
        node = read()
        self._depth -= 1
        return node

    def _closed(self, node: Node) -> Node:
        if not self._take(")"):
            self._unexpected("an operator or a closing bracket")
        return node

    def _take(self, *texts: str) -> _Token | None:
        if (token := self._next).text not in texts:
            return None
        self._next = next(self._tokens)
        return token

    def _checked(self, node: Node, is_condition: bool = False) -> Node:
        if node.is_condition == is_condition:
            return node
        if is_condition:
            cause = "a comparison is needed here, such as a > b"
        else:
            cause = "a number is needed here, and not a comparison; min and max may serve"
        raise fault(self._key, self._text, node.place, cause)

    def _unexpected(self, wanted: str) -> NoReturn:
        kind, text, place = self._next
        hints = [hint for signs, hint in _HINTS.items() if text and text in signs]
        if text.lower() in WORDS and text not in WORDS:
            hints = [f"write {text.lower()} in lower case"]
        elif (kind == "name" and text not in WORDS) or text == "(":
            hints = ["write * to multiply, and leave out any unit"]
        found = "the end" if kind == "end" else repr(text[:30])
        cause = "; ".join([f"expected {wanted}, but found {found}", *hints])
        raise fault(self._key, self._text, place, cause)


def shown(node: Node) -> str:
    """As it is understood. Only a product within a sum goes without brackets."""

    def inner(part: Node) -> str:
        is_term = node.kind == "chain" and node.value[0] in "+-" and part.kind == "chain"
        is_plain = part.kind in ("number", "name", "call") or node.kind in ("call", "comparison")
        is_plain |= part.kind == "comparison" and node.kind != "not"
        return (
            shown(part) if is_plain or (is_term and part.value[0] in "*/") else f"({shown(part)})"
        )

    parts = [inner(part) for part in node.parts]
    match node.kind:
        case "number":
            return repr(node.value).removesuffix(".0")
        case "name":
            return str(node.value)
        case "call":
            return f"{'ln' if node.value == 'log' else node.value}({', '.join(parts)})"
        case "chain":
            return parts[0] + "".join(
                f" {s} {p}" for s, p in zip(node.value, parts[1:], strict=True)
            )
        case "minus" | "not":
            return ("-" if node.kind == "minus" else "not ") + parts[0]
        case "power":
            return "^".join(parts)
    return f" {node.value or node.kind} ".join(parts)
