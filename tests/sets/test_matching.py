"""Matching cohorts' variants by place and alleles."""

import numpy as np
import pyarrow as pa
import pytest

from rlskat.analyses.meta.matching import Matches


def matched(*cohorts):
    """Each cohort is a list of minor allele, other allele and frequency, all at one place."""
    shared = {"set": "g", "snp": ".", "chromosome": "1", "position": 5, "category": "lof"}
    shared |= {"missing": 0.0, "genotype_variance": 0.1, "weight": 1.0}
    names = "effect_allele", "other_allele", "frequency"
    tables = [
        pa.Table.from_pylist([shared | dict(zip(names, row, strict=True)) for row in rows])
        for rows in cohorts
    ]
    return Matches(tables, [np.zeros(len(rows), int) for rows in cohorts], [100] * len(cohorts))


@pytest.mark.parametrize(
    ("first", "second", "frequencies", "reasons"),
    [
        ([("A", "G", 0.45)], [("G", "A", 0.35)], [0.45], []),
        ([("AT", "A", 0.42)], [("A", "AT", 0.002), ("AT", "A", 0.40)], [0.002, 0.41], []),
        (
            [("AT", "A", 0.25), ("A", "AT", 0.2)],
            [("A", "AT", 0.2), ("AT", "A", 0.25)],
            [0.2, 0.25],
            [],
        ),
        ([("AT", "A", 0.25)], [("A", "AT", 0.2)], [0.2, 0.25], ["other_frequency"]),
        ([("A", "T", 0.01)], [("T", "A", 0.02)], [0.01, 0.02], ["other_frequency"]),
        ([("A", "G", 0.01)], [("A", "G", 0.03), ("C", "G", 0.04)], [0.02, 0.04], []),
        ([("A", "G", 0.02)], [("0", "G", 0.0)], [0.01], []),
    ],
)
def test_only_the_same_variant_is_pooled(first, second, frequencies, reasons):
    found = matched(first, second)
    np.testing.assert_allclose(np.sort(found.pooled.maf), frequencies)
    assert found.mismatches()["reason"].tolist() == reasons
