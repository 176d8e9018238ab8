"""The Markdown pages of the repository, and what tests need to read from them."""

import importlib.util
import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

_FENCED = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    lines_before: int
    text: str


def blocks(markdown):
    return [
        Block(m[2], markdown.count("\n", 0, m.start(3)), re.sub(f"(?m)^{m[1]}", "", m[3]))
        for m in _FENCED.finditer(markdown)
    ]


def links(markdown):
    """The targets of links and images: inline, by reference and in HTML."""
    prose = re.sub(r"`[^`]*`", "", _FENCED.sub("", markdown))
    forms = r"\]\(([^)\s]+)[^)]*\)|^\[[^\]]+\]: +(\S+)|\b(?:src|href)=\"([^\"]+)\""
    return ["".join(groups) for groups in re.findall(forms, prose, re.MULTILINE)]


def anchors(markdown):
    """The anchors that GitHub gives to the headings."""
    slugs = []
    for heading in re.findall(r"^#+ +(.*)", _FENCED.sub("", markdown), re.MULTILINE):
        words = re.sub(r"\]\([^)]*\)", "", heading).strip().lower()
        slugs.append(re.sub(r"[^\w\- ]", "", words).replace(" ", "-"))
    return {f"{s}-{n}" if (n := slugs[:i].count(s)) else s for i, s in enumerate(slugs)}


def script(path):
    """A file outside the package, as a module."""
    spec = importlib.util.spec_from_file_location(Path(path).stem, ROOT / path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
