"""Files as people save them, cut short, damaged and mutated."""

import bz2
import gzip
import lzma
import pickle
import random
import re
import warnings

import numpy as np
import pytest

from conicmi.formats import FormatError, FormatWarning, parse, read
from tests.formats.files import DATA, SAMPLES, mps, numbers, parsed, save

COMMENT = {"diet.mps": "*", "portfolio.qps": "*", "eigenvalue.dat-s": '"', "cones.cbf": "#"}
WAYS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "ctrl-z": lambda text: text + "\x1a",
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "utf-16-unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank-lines": lambda text: "\n" + text.replace("\n", "\n\n \t\n"),
    "trailing-spaces": lambda text: text.replace("\n", " " * 70 + "\n"),
    "lower-case": str.lower,
    "fortran": lambda text: re.sub(r"(\d)\.(\d)\b", r"\1\2D-01", text),
    "no-final-newline": str.rstrip,
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", SAMPLES)
def test_ways_of_saving(tmp_path, name, way):
    text = f"{COMMENT[name]} Mészáros \x85 1 2\n{SAMPLES[name]}"
    assert numbers(parsed(tmp_path, name, WAYS[way](text))) == numbers(parse(DATA / name))


@pytest.mark.parametrize("name", SAMPLES)
def test_the_format_is_told_by_extension_or_content(tmp_path, name):
    clean, text = numbers(parse(DATA / name)), SAMPLES[name]
    assert numbers(parsed(tmp_path, name.upper() + ".GZ", gzip.compress(text.encode()))) == clean
    assert numbers(parsed(tmp_path, "saved.txt", text)) == clean


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1", "utf-16"])
def test_accented_names(tmp_path, encoding):
    text = SAMPLES["diet.mps"].replace("MILK", "CAFÉ")
    assert parsed(tmp_path, "a.mps", text.encode(encoding)).columns.scalars[1] == "CAFÉ"


@pytest.mark.parametrize(
    "token", ["nan", "inf", "-Infinity", "1e999", "1e200", "1_0", "1,5", "0x10", "٣", "1e", "--1"]
)
@pytest.mark.parametrize(
    ("name", "old"), [("diet.mps", "2.5"), ("eigenvalue.dat-s", "-1.0"), ("cones.cbf", "4.0")]
)
def test_bad_numbers(tmp_path, name, old, token):
    before, _, after = SAMPLES[name].partition(old)
    with pytest.raises(FormatError, match=re.escape(repr(token))) as caught:
        parsed(tmp_path, name, before + token + after)
    assert caught.value.line == before.count("\n") + 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b" \n\n", "empty"),
        (b"PK\x03\x04", "not a text file"),
        (b"<html>", "no MPS, QPS, sparse SDPA or CBF file starts with"),
        (b"\x1f\x8b" + bytes(20), "damaged"),
        (gzip.compress(b"NAME")[:-8] + bytes(8), "damaged"),
        ("NAME".encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=range(7),
)
def test_files_that_hold_no_problem(tmp_path, content, cause):
    with pytest.raises(FormatError, match=cause):
        parsed(tmp_path, "a", content)


def test_the_error_is_a_value_error_that_pickles(tmp_path):
    with pytest.raises(ValueError, match="empty") as caught:
        parsed(tmp_path, "a.mps", "")
    assert str(pickle.loads(pickle.dumps(caught.value))) == f"{tmp_path}/a.mps:1: the file is empty"
    with pytest.raises(ValueError, match="format must be one of"):
        parse(DATA / "diet.mps", "lp")


def test_expansion_stops_at_the_limit(tmp_path):
    bomb = gzip.compress(b" " * 2**24) * 1000
    with pytest.raises(FormatError, match="limit of 1,000,000 bytes"):
        parsed(tmp_path, "a.mps.gz", bomb, max_bytes=10**6)
    assert parse(DATA / "diet.mps", max_bytes=len(SAMPLES["diet.mps"])).name == "DIET"


def test_the_limit_on_sizes_is_an_option():
    with pytest.raises(FormatError, match="declares 9 rows, and the limit is 8"):
        parse(DATA / "cones.cbf", max_size=8)


def test_lines_are_counted_through_a_long_file(tmp_path):
    with pytest.raises(FormatError) as caught:
        parsed(tmp_path, "a.mps", "\n" * 10**6 + "* remark\n" * 10**5 + mps(columns="x c ?"))
    assert caught.value.line == 1_100_006


@pytest.mark.parametrize(
    "content",
    [SAMPLES["portfolio.qps"].rstrip().encode(), gzip.compress(SAMPLES["cones.cbf"].encode())],
    ids=["mps", "gzip"],
)
def test_every_cut_is_found_where_there_is_an_end_mark(tmp_path, content):
    for length in range(len(content)):
        with pytest.raises(FormatError):
            parsed(tmp_path, "a", content[:length])


@pytest.mark.parametrize(("name", "valid"), [("eigenvalue.dat-s", 1), ("cones.cbf", 2)])
def test_only_cuts_that_leave_a_whole_file_pass(tmp_path, name, valid):
    lines, passed = SAMPLES[name].splitlines(keepends=True), 0
    for count in range(len(lines)):
        try:
            parsed(tmp_path, name, "".join(lines[:count]))
            passed += 1
        except FormatError:
            pass
    assert passed == valid


WORDS = """
0 1 2 3 -1 7 1e30 -1e30 1e-320 1e99 99999999999 nan 1,5 * # = { ' é \x00
N E FR MI UP FX RHS RANGES BOUNDS QMATRIX QCMATRIX ENDATA OBJSENSE MAX OATS bonds
QR EXP* L= @0:POW @1:POW* PSDVAR PSDCON HCOORD FCOORD INT CON
"""
TOKENS = [*WORDS.split(), "", "\n"]


def mutate(text, rng):
    lines = text.splitlines(keepends=True)
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(8):
        case 0:
            del lines[i]
        case 1:
            lines.insert(i, lines[j])
        case 2:
            lines[i], lines[j] = lines[j], lines[i]
        case 3:
            k = rng.randrange(len(lines[i]))
            lines[i] = lines[i][:k] + chr(rng.randrange(256)) + lines[i][k + 1 :]
        case 4:
            lines[i] = lines[i][: rng.randrange(len(lines[i]))] + "\n"
        case _:
            parts = re.split(r"(\S+)", lines[i])
            parts[rng.randrange(len(parts)) // 2 * 2 - 1] = rng.choice(TOKENS)
            lines[i] = "".join(parts)
    return "".join(lines)


@pytest.mark.parametrize("name", SAMPLES)
def test_each_mutant_is_read_or_refused_cleanly(tmp_path, name):
    rng, accepted = random.Random(name), 0
    for _ in range(300):
        text = SAMPLES[name]
        for _ in range(rng.randint(1, 3)):
            text = mutate(text, rng)
        path = save(tmp_path, name, text)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", FormatWarning)
                problem = read(path)
        except FormatError as error:
            assert re.fullmatch(rf"{re.escape(str(path))}:\d+: .{{10,200}}", str(error))
            assert 1 <= error.line <= len(text.splitlines())
            continue
        accepted += 1
        program = problem.program
        assert problem.is_dcp()
        assert np.isfinite([*program.cost, *program.matrix.data, program.constant]).all()
        assert (program.row_lower <= program.row_upper).all()
    assert 15 < accepted < 240
