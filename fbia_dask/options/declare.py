"""How an option is declared: a dataclass field with its help and its parser.

A parser takes what a user typed or passed, text or not, and returns the canonical value.
It raises ValueError with the words that complete "OPTION must be ...".
"""

import dataclasses
import difflib
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self, TypeVar, overload

from fbia_dask.errors import InputError

Value = TypeVar("Value")
Parser = Callable[[object], Value]


def option(
    default: object,
    parse: Parser[object],
    help: str,
    *,
    metavar: str = "",
    stage: str = "",
    repeats: bool = False,
) -> Any:
    """Declare an option. `stage` is the first stage whose output depends on it.

    If it `repeats`, its parser gets every value of a flag that is given several times. Otherwise
    a list gathers them, and anything else takes the last.
    """
    metadata = {
        "parse": parse,
        "help": help,
        "metavar": metavar or getattr(parse, "metavar", "TEXT"),
        "stage": stage,
        "repeats": repeats,
    }
    return dataclasses.field(default=default, metadata=metadata)


def flag_name(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options, parsed and checked on construction."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            given = getattr(self, field.name)
            if given is None and field.default is None:
                continue
            try:
                object.__setattr__(self, field.name, field.metadata["parse"](given))
            except ValueError as error:
                raise InputError(
                    f"{flag_name(field.name)} must be {error}, not {given!r}."
                ) from None
        self.check()

    def check(self) -> None:
        """Refuse combinations of values that do not go together."""

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]

    @classmethod
    def pick(cls, given: Mapping[str, object]) -> Self:
        """Build this group from the entries of `given` that belong to it."""
        return cls(**{name: given[name] for name in cls.names() if name in given})


def refuse_unknown(given: Iterable[str], known: Iterable[str], what: str = "option") -> None:
    known = sorted(known)
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            remedy = f"Did you mean {close[0]!r}?" if close else f"Use: {', '.join(known)}."
            if (what, name) == ("option", "out"):  # the one flag that Python names otherwise
                remedy = "In Python, pass the path of --out to fit as store=."
            raise InputError(f"Unknown {what} {name!r}. {remedy}")


def _with_metavar(parse: Parser[Value], metavar: str) -> Parser[Value]:
    parse.__dict__["metavar"] = metavar
    return parse


def choice(*allowed: Value) -> Parser[Value]:
    by_text = {str(value): value for value in allowed}

    def parse(given: object) -> Value:
        if str(given) not in by_text:
            raise ValueError("one of " + ", ".join(by_text))
        return by_text[str(given)]

    return _with_metavar(parse, "|".join(by_text))


def _as_float(given: Any) -> float:
    try:
        return math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        return math.nan


def number(above: float, below: float = math.inf) -> Parser[float]:
    def parse(given: object) -> float:
        if not above < (value := _as_float(given)) < below:
            limit = f" and below {below:g}" if below < math.inf else ""
            raise ValueError(f"a number above {above:g}{limit}")
        return value

    return _with_metavar(parse, "X")


def integer(least: int, most: int = 2**53 - 1, *, or_word: str = "") -> Parser[int | str]:
    def parse(given: object) -> int | str:
        if or_word and isinstance(given, str) and given == or_word:
            return or_word
        value = _as_float(given)
        if not (least <= value <= most and value.is_integer()):
            span = (
                f"from {least} to {most}"
                if most < 2**53 - 1 or value > most
                else f"of at least {least}"
            )
            raise ValueError(f"a whole number {span}" + (f" or {or_word}" if or_word else ""))
        return int(value)

    return _with_metavar(parse, f"N|{or_word}" if or_word else "N")


def text(given: object) -> str:
    if not str(given).strip():
        raise ValueError("some text")
    return str(given).strip()


def switch(given: object) -> bool:
    if given not in (True, False):
        raise ValueError("True or False")
    return bool(given)


@overload
def listed() -> Parser[tuple[str, ...]]: ...
@overload
def listed(item: Parser[Value]) -> Parser[tuple[Value, ...]]: ...
def listed(item: Parser[object] = text) -> Parser[object]:
    """A comma-separated text or a sequence, as a tuple."""

    def parse(given: object) -> tuple[object, ...]:
        if isinstance(given, str):
            given = given.split(",")
        elif not isinstance(given, Iterable):
            given = [given]
        try:
            return tuple(item(entry) for entry in given)
        except ValueError as error:
            raise ValueError(f"a comma-separated list, each entry {error}") from None

    return _with_metavar(parse, "A,B,...")
