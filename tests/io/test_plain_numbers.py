"""The compiled loop for large tables gives the bits, or the message, of the general parser."""

import gzip
import random
import re

import numpy as np
import pytest
from fuzz import damage
from tables import phenotypes, samples, saved

from rlskat.core import compiled
from rlskat.core.threads import ordered_map
from rlskat.errors import InputError
from rlskat.io.stores import spill
from rlskat.io.tables import sheet
from rlskat.io.tables.batches import NumberBatch
from rlskat.messages import collecting

NAMES = [f"s{j}" for j in range(7)]
ODD = re.split(
    " ",
    "NA na NaN . - -0 -0.0 +1 1. .5 -.5 1e 1e+ 1E5 1e-22 1e-23 1e23 1e400 1e-400 1e0005 inf -inf "
    '9007199254740992 9007199254740993 0x10 1_0 "3" "NA" "a" 1..2 --1 e5 00012 ١ '
    "18446744073709551617 0.000000000000000000001",
)


def number(rng):
    size = rng.gauss(0, 1) * 10 ** rng.choice([0, 0, 0, rng.randint(-25, 25)])
    return f"{size:.{rng.choice([0, 1, 4, 6, 14, 15, 16, 17])}{rng.choice('ffgeE')}}"


def table(rng, odd):
    delimiter, comma = rng.choice([*((one, False) for one in "\t,;| "), (";", True), ("\t", True)])
    cells = [
        [rng.choice([*ODD, ""]) if rng.random() < odd else number(rng) for _ in NAMES]
        for _ in range(6)
    ]
    rows = [["ID", *rng.sample(NAMES, 7)], *([f"y{j}", *row] for j, row in enumerate(cells))]
    rows = list(zip(*rows, strict=True)) if rng.random() < 0.5 else rows
    quote, end = rng.choice(["", "", '"']), rng.choice(["\n", "\n", "\r\n", delimiter + "\n"])
    lines = (delimiter.join([quote + row[0] + quote, *row[1:]]) + end for row in rows)
    return "".join(lines).replace(".", ".,"[comma])


def outcome(path):
    with collecting() as warnings:
        try:
            names, values = phenotypes(path, samples(NAMES[1:]))
        except InputError as error:
            return str(error), warnings
    return names, np.where(np.isnan(values), np.nan, values).tobytes(), warnings


@pytest.mark.parametrize(("odd", "damaged"), [(0, False), (0.05, False), (0.02, True)])
def test_both_parsers_give_the_same_bits_or_message(tmp_path, monkeypatch, odd, damaged):
    rng, read = random.Random(f"{odd}"), 0
    monkeypatch.setattr(sheet, "_BATCH_CHARACTERS", 150)
    for turn in range(250):
        content = damage(table(rng, odd), rng) if damaged else table(rng, odd)
        path = saved(tmp_path, content if turn % 5 else gzip.compress(content.encode()))
        monkeypatch.setattr(sheet, "COMPILED_FROM", np.inf)
        monkeypatch.setattr(sheet, "_NARROW", 0)
        expected = outcome(path)
        monkeypatch.setattr(sheet, "_NARROW", 20)
        monkeypatch.setattr(sheet, "COMPILED_FROM", 0)
        assert outcome(path) == expected, content
        read += len(expected) == 3
    assert read > 20


@pytest.mark.parametrize("odd", ["", "# a b", "\t\t", '"q" 1 2', "é 1 2", "x 1 2\r", "x 1 2"])
@pytest.mark.parametrize("place", [0, 3, 37, 60])
@pytest.mark.parametrize("end", ["", "\n"])
def test_short_lines_keep_their_numbers_around_an_odd_one(tmp_path, monkeypatch, odd, place, end):
    monkeypatch.setattr(sheet, "_BATCH_CHARACTERS", 50)
    lines = [f"r{j} {j} 0" for j in range(60)]
    lines.insert(place, odd)
    rows = [(j, line.split()[0].strip('"')) for j, line in enumerate(lines, 1) if line[-3:].strip()]
    numbers, (names,) = sheet.Sheet(saved(tmp_path, "\n".join(lines) + end)).columns([0], skip=2)
    assert list(zip(numbers, names, strict=True)) == [row for row in rows if row[1] != "#"][2:]


@pytest.mark.parametrize("threads", [1, 3])
def test_the_loop_reads_numbers_as_float_does(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(sheet, "COMPILED_FROM", 0)
    monkeypatch.setattr(sheet, "_BATCH_CHARACTERS", 20_000)
    rng = random.Random(0)
    cells = [[number(rng) for _ in range(50)] for _ in range(1000)]
    path = saved(tmp_path, "".join("\t".join(row) + "\n" for row in cells))
    batches = list(sheet.Sheet(path).number_batches(0, False, threads))
    assert all(isinstance(batch, NumberBatch) for batch in batches)
    assert sum(len(batch.places) for batch in batches) < 25_000
    found = [one.numbers(np.arange(len(one.lines)), np.arange(50), False)[0] for one in batches]
    expected = np.array([list(map(float, row)) for row in cells])
    assert np.vstack(found).tobytes() == expected.tobytes()


def test_a_small_file_or_a_machine_without_the_loop_uses_the_general_parser(tmp_path, monkeypatch):
    path, asked = saved(tmp_path, "1\t2\n3\t4\n"), []
    monkeypatch.setattr(compiled, "load", asked.append)
    for size, loads in ((sheet.COMPILED_FROM, []), (0, ["decimals"])):
        monkeypatch.setattr(sheet, "COMPILED_FROM", size)
        (batch,) = sheet.Sheet(path).number_batches(0, False)
        assert batch.numbers(np.arange(2), np.arange(2), False)[0].tolist() == [[1, 2], [3, 4]]
        assert asked == loads


@pytest.mark.parametrize("threads", [1, 3])
def test_threads_raise_the_first_error_of_the_file(threads):
    def items():
        yield from (4, 2, 0)
        raise InputError("later")

    found = ordered_map(lambda item: 4 // item, items(), threads)
    assert [next(found), next(found)] == [1, 2]
    with pytest.raises(ZeroDivisionError):
        next(found)


@pytest.mark.parametrize("size", [1, 40, 10_000])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_matrix_is_transposed_on_disk_in_a_file_that_shrinks(
    tmp_path, monkeypatch, size, shuffled
):
    rng, path = np.random.default_rng(size), tmp_path / "spill"
    monkeypatch.setattr(spill, "TemporaryFile", lambda dir: path.open("w+b"))
    matrix, order = rng.random((13, 29)), rng.permutation(13) if shuffled else np.arange(13)
    rows, done = ((which, matrix[which]) for which in np.split(order, [1, 6])), 0
    for part, block in spill.transposed(rows, matrix.shape, size, tmp_path):
        np.testing.assert_array_equal(block, matrix.T[done : (done := part.stop)])
        assert path.stat().st_size == matrix[:, done:].nbytes
    assert done == 29
