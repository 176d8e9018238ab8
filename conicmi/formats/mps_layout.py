"""The lines of an MPS file, cut into fields by columns or by white space."""

from __future__ import annotations

import re
from collections.abc import Iterator

from conicmi.formats.source import Source

_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12})")
_WORD_SECTIONS = ("NAME", "OBJSENSE", "OBJNAME")
_SENSES = ("MIN", "MINIMIZE", "MINIMISE", "MAX", "MAXIMIZE", "MAXIMISE")


def records(source: Source, fixed: bool) -> Iterator[tuple[str, list[str]]]:
    """(keyword, [the rest of the line]) for a header, and ("", fields) for a line of data.

    In the fixed layout a blank field between others comes as "", so fields keep their places.
    """
    section = ""
    for line in source.lines():
        if line[0] == "*" or line.lstrip().startswith("* "):
            continue
        if not line[0].isspace() and not (section == "OBJSENSE" and line.upper() in _SENSES):
            keyword, *rest = line.split(maxsplit=1)
            section = "OBJSENSE" if keyword.upper() == "OBJSENS" else keyword.upper()
            yield section, rest
        elif section in _WORD_SECTIONS:
            yield "", [line.strip()]
        elif not fixed:
            yield "", line.split()
        else:
            yield "", _cut(source, line, section in ("ROWS", "BOUNDS"))


def maximizes(word: str) -> bool | None:
    """What a word after OBJSENSE asks for, or None if it is no sense."""
    return word.upper().startswith("MAX") if word.upper() in _SENSES else None


def _cut(source: Source, line: str, typed: bool) -> list[str]:
    card = _CARD.fullmatch(line.expandtabs().ljust(61)) if len(line) <= 61 else None
    if card is None or not (typed or card[1].isspace()):
        raise source.error("this line does not fit the fixed columns of MPS")
    fields = [field.strip() for field in card.groups()[0 if typed else 1 :]]
    while not fields[-1]:
        fields.pop()
    return fields
