"""Users' own kernels and distance matrices."""

from pathlib import Path

import numpy as np

from rlskat.core.arrays import Floats, Ints
from rlskat.core.kernel import asymmetry
from rlskat.errors import InputError, some
from rlskat.io.sample_table import SampleTable
from rlskat.io.samples import Samples


class MatrixFile:
    """A square table with a sample's IDs at the start of each row, and optionally a header."""

    def __init__(self, path: str | Path) -> None:
        self.path = path
        self._table = table = SampleTable(path, None)
        rows = sum(1 for _ in table.sheet.rows(most=1))
        # The table is square, which tells how many of its columns are IDs.
        extra = table.sheet.width - (rows - table.skip)
        if extra not in (1, 2):
            raise InputError(
                f"{path}: has {rows - table.skip} rows of {table.sheet.width} cells, which is not "
                "a square matrix with IDs. Start each row with its IID, or its FID and IID."
            )
        table.labels, table.columns = tuple(range(extra)), np.arange(extra, table.sheet.width)
        self.samples: Samples = table.samples
        self.samples.require_unique()

    def _columns(self) -> Ints:
        """The cell that holds each row's own sample: by the header's IDs if they are IDs."""
        table, iid = self._table, self.samples.iid
        header = [table.header[j] for j in table.columns] if table.skip else []
        place = {name: j for j, name in enumerate(header)}
        if len(place) == len(iid) and place.keys() == set(iid):
            return table.columns[[place[name] for name in iid]]
        if any(name in place and header[j] != name for j, name in enumerate(iid)):
            raise InputError(
                f"{self.path}: its header and its rows name different samples, such as "
                f"{some(set(header) ^ set(iid))}. Give the same IDs on both sides."
            )
        return table.columns

    def read(self, rows: Ints) -> Floats:
        """The symmetric matrix on these of its samples, in their order."""
        samples = self.samples.take(rows)
        position = np.full(len(self.samples), -1)
        position[rows] = np.arange(len(rows))
        matrix = np.empty((len(rows), len(rows)))
        table, columns, start = self._table, self._columns()[rows], 0
        for batch in table.sheet.batches(table.skip):
            here = position[start : start + len(batch.lines)]
            start += len(batch.lines)
            wanted = np.flatnonzero(here >= 0)
            values = matrix[here[wanted]] = batch.numbers(wanted, columns, table.comma)[0]
            for i, j in np.argwhere(~np.isfinite(values))[:1]:
                word, way_out = batch.cell(wanted[i], columns[j]), ", or exclude that sample"
                raise table.sheet.stray_word(batch.lines[wanted[i]], samples.iid[j], word, way_out)
        if cell := asymmetry(matrix):
            one, two = (samples.names[i] for i in cell)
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
