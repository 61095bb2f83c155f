"""Users' own kernels and distance matrices, and ours as a GCTA GRM."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from rlskat.core.arrays import Floats, Ints
from rlskat.core.kernel import asymmetry
from rlskat.errors import InputError, some
from rlskat.io.numbers import is_number, parse_numbers, uses_decimal_comma
from rlskat.io.parquet import open_sheet
from rlskat.io.paths import kernel_files
from rlskat.io.sample_table import SampleTable, read_sample_list
from rlskat.io.samples import Samples
from rlskat.io.sheet import Sheet
from rlskat.io.store import whole


class MatrixFile:
    """A square matrix with its samples, in any of the layouts of docs/inputs.md.

    Args:
        ids: the samples of a matrix that has no IDs of its own, in its order.
    """

    def __init__(self, source: str, ids: str | None = None) -> None:
        self.path, *beside = kernel_files(source)
        name = self.path.name
        self._rows: Callable[[], Iterator[Floats]] = self._text_rows
        self._skip, self._columns, self._lower = 0, np.empty(0, dtype=int), bool(beside)
        listed = read_sample_list(beside[0] if beside else ids) if beside or ids else None  # type: ignore[arg-type]
        if name.endswith((".bin", ".npy")):
            self._rows = self._binary_rows
        elif name.endswith(".grm.gz"):
            self._rows = self._numbered_pairs
        elif not beside:
            listed = self._find_ids() or listed
        if listed is None:
            raise InputError(
                f"{self.path}: has no sample IDs, and rows are never matched by order. Give the "
                "list of its samples, such as the .fam that it was made from, as kernel.ids."
            )
        self.samples: Samples = Samples(self.path, listed.fid, listed.iid)
        self.samples.require_unique()

    def _find_ids(self) -> Samples | None:
        """A table is square, which tells whether it has a header and how many ID columns."""
        sheet = open_sheet(self.path)
        rows, first = sum(1 for _ in sheet.rows(most=1)), sheet.head[0]
        if sheet.width == 3 and rows > 4:
            self._rows = self._named_pairs
            names = np.concatenate(sheet.columns([0, 1], int(not is_number(first[-1])))[1])
            return Samples(self.path, None, np.array(list(dict.fromkeys(names)), dtype=object))
        if all(is_number(row[0]) for row in sheet.head[1:]) and sheet.width == rows - 1:
            self._skip = 1
            return Samples(self.path, None, np.array(first, dtype=object))
        if sheet.width == rows and all(is_number(row[0]) for row in sheet.head):
            return None
        table = SampleTable(self.path, None)
        extra = sheet.width - (rows - table.skip)
        if extra not in (1, 2):
            raise InputError(
                f"{self.path}: has {rows - table.skip} rows of {sheet.width} cells, which is not a "
                "square matrix with IDs. Start each row with its IID, or its FID and IID."
            )
        table.labels, self._skip = tuple(range(extra)), table.skip
        iid, header = table.samples.iid, table.header[extra:] if table.skip else []
        self._columns = np.arange(extra, sheet.width)
        place = {name: j for j, name in enumerate(header)}
        if len(place) == len(iid) and place.keys() == set(iid):
            self._columns = self._columns[[place[name] for name in iid]]
        elif any(name in place and header[j] != name for j, name in enumerate(iid)):
            raise InputError(
                f"{self.path}: its header and its rows name different samples, such as "
                f"{some(set(header) ^ set(iid))}. Give the same IDs on both sides."
            )
        return table.samples

    def _wrong_size(self, found: str) -> InputError:
        return InputError(
            f"{self.path}: has {found}, which does not fit its {len(self.samples):,} sample IDs. "
            "The matrix or the IDs are cut short, or belong to other data."
        )

    def _binary_rows(self) -> Iterator[Floats]:
        n, size = len(self.samples), self.path.stat().st_size
        if self.path.suffix == ".npy":
            try:
                matrix = np.load(self.path, "r")
            except (ValueError, EOFError, OSError):
                raise InputError(f"{self.path}: is not a whole NumPy array of numbers.") from None
            if matrix.shape != (n, n) or matrix.dtype.kind not in "fiu":
                raise self._wrong_size(f"shape {matrix.shape} and type {matrix.dtype}")
            return iter(matrix)
        layouts = {2 * n * (n + 1): ("<f4", True)}
        if ".rel" in self.path.name:
            layouts |= {
                4 * n * (n + 1): ("<f8", True),
                4 * n * n: ("<f4", False),
                8 * n * n: ("<f8", False),
            }
        if size not in layouts:
            raise self._wrong_size(f"{size:,} bytes")
        flat, triangle = np.memmap(self.path, layouts[size][0], "r"), layouts[size][1]
        return (flat[i * (i + 1) // 2 if triangle else i * n :][: i + 1] for i in range(n))

    def _text_rows(self) -> Iterator[Floats]:
        n = len(self.samples)
        sheet = Sheet(self.path, spaces=True) if self._lower else open_sheet(self.path)
        cells = (cell for row in sheet.head[self._skip :] for cell in row[-50:])
        comma = uses_decimal_comma(self.path, cells, sheet.delimiter, None)
        for i, (line, row) in enumerate(sheet.rows(self._skip)):
            if len(row) < (sheet.width if self._columns.size else i + 1 if self._lower else n):
                raise self._wrong_size(f"{len(row):,} cells on line {line}")
            if not self._columns.size and any(row[n:]):
                raise self._wrong_size(f"{len(row):,} cells on line {line}")
            texts = pa.array(row, pa.large_string())
            width = i + 1 if self._lower else n
            texts = texts.take(self._columns) if self._columns.size else texts[:width]
            yield parse_numbers(texts, comma)[0]

    def _pairs(self, row: Ints, column: Ints, values: Floats) -> Iterator[Floats]:
        matrix, self._lower = np.zeros((len(self.samples),) * 2), True
        matrix[np.maximum(row, column), np.minimum(row, column)] = values
        return (matrix[i, : i + 1] for i in range(len(matrix)))

    def _numbered_pairs(self) -> Iterator[Floats]:
        sheet, n = Sheet(self.path, spaces=True), len(self.samples)
        parts = [
            batch.numbers(np.arange(len(batch.lines)), np.array([0, 1, -1]) % sheet.width, False)[0]
            for batch in sheet.batches()
        ]
        row, column, values = np.vstack(parts).T
        if len(values) != n * (n + 1) // 2 or not np.all(
            np.isin([row, column], np.arange(1, n + 1))
        ):
            raise self._wrong_size(f"{len(values):,} pairs")
        return self._pairs(row.astype(int) - 1, column.astype(int) - 1, values)

    def _named_pairs(self) -> Iterator[Floats]:
        sheet, place = open_sheet(self.path), {name: j for j, name in enumerate(self.samples.iid)}
        lines, (*names, cells) = sheet.columns([0, 1, 2], int(not is_number(sheet.head[0][-1])))
        row, column = (np.array([place[name] for name in side]) for side in names)
        comma = uses_decimal_comma(self.path, cells[:1000], sheet.delimiter, None)
        return self._pairs(row, column, sheet.numeric(lines, cells, "3", comma, required=True))

    def read(self, rows: Ints) -> Floats:
        """The symmetric matrix on these of its samples, in their order."""
        names = self.samples.take(rows).names
        place = {row: j for j, row in enumerate(rows.tolist())}
        matrix, count = np.empty((len(rows), len(rows))), 0
        for count, values in enumerate(self._rows(), 1):
            if (j := place.get(count - 1)) is not None:
                given = rows < len(values)
                matrix[j, given] = values[rows[given]]
                if self._lower:
                    matrix[given, j] = matrix[j, given]
        if count != len(self.samples):
            raise self._wrong_size(f"{count:,} rows")
        if not np.isfinite(matrix.sum()):
            one, two = (names[i] for i in np.argwhere(~np.isfinite(matrix))[0])
            raise InputError(
                f"{self.path}: has no number in row '{one}', column '{two}'. Correct it, or list "
                "one of the two in qc.exclude_samples."
            )
        if cell := asymmetry(matrix):
            one, two = (names[i] for i in cell)
            raise InputError(
                f"{self.path}: is not symmetric: it has {matrix[cell]:g} for '{one}' with '{two}', "
                f"but {matrix[cell[::-1]]:g} the other way. Give the full symmetric matrix, with "
                "the columns in the order of the rows."
            )
        matrix += matrix.T
        matrix *= 0.5
        return matrix


def read_kernel(file: MatrixFile, rows: Ints, distances: bool) -> Floats:
    """A kernel or distance matrix. Giving one as the other would turn the test upside down."""
    path, matrix = file.path, file.read(rows)
    hollow = np.abs(np.diagonal(matrix)).max() <= 1e-6 * np.abs(matrix).max()
    if distances and (not hollow or matrix.min() < -1e-9 * matrix.max()):
        raise InputError(
            f"{path}: is not a distance matrix, which has 0 on its diagonal and no negative "
            "value. If it is a kernel, give it as kernel.file."
        )
    if hollow and not distances:
        raise InputError(
            f"{path}: has 0 on its diagonal, so it is not a kernel. If it holds distances, give "
            "it as kernel.distances."
        )
    return matrix


def write_grm(kernel: Floats, snps: Floats | int, samples: Samples, prefix: Path) -> None:
    """GCTA's three files. ``snps`` is the count behind every pair, or an (n, n) matrix of them."""
    with whole(f"{prefix}.grm.bin") as values, whole(f"{prefix}.grm.N.bin") as counts:
        with values.open("wb") as one, counts.open("wb") as two:
            for i, row in enumerate(kernel):
                one.write(row[: i + 1].astype("<f4").tobytes())
                two.write(np.broadcast_to(snps, kernel.shape)[i, : i + 1].astype("<f4").tobytes())
        families = samples.iid if samples.fid is None else samples.fid
        with whole(f"{prefix}.grm.id") as ids:
            ids.write_text(
                "".join(f"{f}\t{i}\n" for f, i in zip(families, samples.iid, strict=True)), "utf-8"
            )
