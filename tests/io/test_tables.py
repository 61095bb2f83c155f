"""One table, saved in every way that people save it, gives one result or one clear message."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest

from rlskat.errors import InputError
from rlskat.io import set_files
from rlskat.io.codes import MissingCodes
from rlskat.io.covariates import CovariateSettings, read_covariates
from rlskat.io.formats.plink1 import read_bim
from rlskat.io.formats.plink2 import read_psam, read_pvar
from rlskat.io.formats.tables import open_table
from rlskat.io.kernels import MatrixFile
from rlskat.io.lists import listed_snps, read_positions, read_ranges, read_weights
from rlskat.io.phenotypes import PhenotypeReader
from rlskat.io.sample_table import SampleTable, renamed
from rlskat.io.samples import Samples
from rlskat.io.variants import Variants
from rlskat.run.config import read_config
from rlskat.study.set_members import SetSettings, read_members

IDS = ["007", "7", "NA", "Zoë", "e", "f"]
KNOWN = Samples("geno.fam", np.array(list("aabbcc"), dtype=object), np.array(IDS, dtype=object))
VALUES = np.array([[1.5, -2.25, np.nan, 4, 0.005, 1234.5], [0.1, 0.2, 0.3, np.nan, -0.5, 0.6]])
ROWS = [["FID", "IID", "größe", "bmi"]] + [
    [fid, iid, *("NA" if np.isnan(v) else f"{v:g}" for v in pair)]
    for fid, iid, pair in zip(KNOWN.fid, IDS, VALUES.T, strict=True)
]
SNPS = pd.DataFrame(
    {"snp": ["rs1", "rs2", "rs3"], "chromosome": "1", "position": [5, 15, 25], "a1": "A", "a2": "G"}
)
COVARIATES = CovariateSettings("", [], [], None, None, "auto")
SETS = SetSettings(*[None] * len(SetSettings._fields))._replace(format="auto", padding=0)


def text(rows, delimiter="\t", end="\n", **options):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return out.getvalue()


def workbook(rows):
    out = io.BytesIO()
    pd.DataFrame(rows).to_excel(out, header=False, index=False)
    return out.getvalue()


def commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


SAVED = {
    "plain": lambda rows: text(rows).encode(),
    "spaces": lambda rows: text(rows, " ").replace(" ", "   ").encode(),
    "csv": lambda rows: text(rows, ",").encode(),
    "byte-order mark": lambda rows: text(rows, ",", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda rows: text(rows, end="\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda rows: text(rows).encode("utf-16-be"),
    "windows": lambda rows: text(rows, ",", "\r\n").encode("cp1252"),
    "old mac": lambda rows: text(rows, end="\r").encode(),
    "decimal commas": lambda rows: text(commas(rows), ";").encode(),
    "quoted decimal commas": lambda rows: text(commas(rows), ",").encode(),
    "quotes": lambda rows: text(rows, ",", quoting=csv.QUOTE_ALL).encode(),
    "blank rows": lambda rows: text(
        [[], *rows[:2], [""] * len(rows[0]), *rows[2:], []], ","
    ).encode(),
    "empty columns": lambda rows: text([[*row, "", ""] for row in rows], ";").encode(),
    "title": lambda rows: ("My study, exported today\n\n" + text(rows)).encode(),
    "padded title": lambda rows: text([["Study"] + [""] * (len(rows[0]) - 1), *rows], ",").encode(),
    "comments": lambda rows: ("# made by hand\n" + text(rows)).encode(),
    "padded cells": lambda rows: text([[f" {c} " for c in row] for row in rows], ",").encode(),
    "gzip": lambda rows: gzip.compress(text(rows).encode()),
    "xlsx": workbook,
}


def saved(tmp_path, content, name="my dätä.txt"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


def phenotypes(path, known=KNOWN, **options):
    table = SampleTable(path, known, "phenotypes", **options)
    rows = table.samples.rows_of(known)
    reader = PhenotypeReader(table, [], rows[rows >= 0])
    values = np.empty((len(reader.names), np.sum(rows >= 0)))
    for which, block in reader.blocks(path.parent):
        values[which] = block
    return reader.names, values


def assert_read(path, names=("größe", "bmi"), **options):
    found, values = phenotypes(path, **options)
    assert found == list(names)
    np.testing.assert_array_equal(values, VALUES)


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_tables(tmp_path, way):
    assert_read(saved(tmp_path, SAVED[way](ROWS)))
    rows = [
        [*row, site]
        for row, site in zip(ROWS, ["site", "A", "B", "", "None", "A", "B"], strict=True)
    ]
    rows = [[cell or "NA" for cell in row] for row in rows]
    samples, table = read_covariates(
        COVARIATES._replace(file=saved(tmp_path, SAVED[way](rows))), KNOWN
    )
    assert samples.names == KNOWN.names and table["site"].fillna("").tolist() == [
        "A",
        "B",
        "",
        "None",
        "A",
        "B",
    ]
    np.testing.assert_array_equal(table.iloc[:, :2].T, VALUES)
    for rows in (
        [["Gé", "rs1"], ["Gé", "rs2"], ["H", "rs3"]],
        [["SNP", "Set"], ["rs1", "Gé"], ["rs2", "Gé"], ["rs3", "H"]],
        [["1", "1", "20", "Gé"], ["1", "21", "30", "H"]],
    ):
        members = read_members(
            Variants(SNPS), SETS._replace(file=saved(tmp_path, SAVED[way](rows)))
        )
        assert members[["set", "row"]].values.tolist() == [["Gé", 0], ["Gé", 1], ["H", 2]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_in_any_encoding(tmp_path, encoding):
    content = "# für Zoë\r\nphenotypes:\r\n\tfile: “dätä.tsv”\r\n".encode(encoding)
    assert read_config(saved(tmp_path, content)) == {"phenotypes": {"file": "dätä.tsv"}}


@pytest.mark.parametrize("word", ["", "NaN", "n/a", "#N/A", ".", "-", "null", "NULL", "None", "?"])
def test_spellings_of_missing(tmp_path, word):
    rows = [row[:2] + [word if cell == "NA" else cell for cell in row[2:]] for row in ROWS]
    assert_read(saved(tmp_path, text(rows, ",")))


def test_layouts_by_sample(tmp_path):
    header, *body = ROWS
    for rows in (
        [["#fid", "iid", *header[2:]], *body[::-1]],
        [row[1:] for row in ROWS],
        [["#IID", *header[2:]], *(row[1:] for row in body)],
        [["mouse", *header[2:]], *(row[1:] for row in body)],
        [header[2:], *(row[1:] for row in body)],
        [header, *(["0", *row[1:]] for row in body)],
        [["ID", *header[2:]], *([f"{row[0]}_{row[1]}", *row[2:]] for row in body)],
        [[str(i) if i else "", *row] for i, row in enumerate(ROWS)],
        [[row[2], row[1], row[3], row[0]] for row in ROWS],
    ):
        assert_read(saved(tmp_path, text(rows)))
    assert_read(saved(tmp_path, text(body, " ")), ["PHENO1", "PHENO2"])
    fam = [[*row[:2], "0", "0", "1", *row[2:]] for row in body]
    assert_read(saved(tmp_path, text(fam, " "), "x.fam"), ["PHENO1", "PHENO2"])
    frame = pd.DataFrame(VALUES.T, IDS, header[2:])
    for table in (
        frame,
        frame.rename_axis("IID").reset_index(),
        frame.T,
        frame.T.rename_axis("site"),
    ):
        table.to_parquet(tmp_path / "table")
        assert_read(tmp_path / "table")


def test_layouts_by_feature(tmp_path):
    _, header, *body = map(list, zip(*ROWS, strict=True))
    geo = text([["ID_REF", *IDS], *body], quoting=csv.QUOTE_ALL)
    geo = f"!series_matrix_table_begin\n{geo}!series_matrix_table_end\n"
    geo = f'!Series_title\t"A study"\n!Sample_title\t"x"\n{geo}'
    tensor = [
        ["#chr", "start", "end", "phenotype_id", *IDS],
        *(["chr2", "9", "10", *row] for row in body),
    ]
    tools = [
        ["#Chr", "start", "end", "pid", "gid", "strand", *IDS],
        *(["2", "9", "10", r[0], "g", "+", *r[1:]] for r in body),
    ]
    for content in (
        text([["", *IDS], *body], ","),
        text([IDS, *body], " "),
        geo,
        text(tensor),
        text(tools),
    ):
        assert_read(saved(tmp_path, content))
    for rows in (tensor, tools):
        assert read_positions(saved(tmp_path, text(rows)), ["bmi"]).values.tolist() == [["2", 10]]
    arrays = [f"GSM{j}" for j in range(6)]
    id_map = saved(tmp_path, text([["array", "IID"], *zip(arrays, header[1:], strict=True)]), "map")
    assert_read(saved(tmp_path, text([["ID_REF", *arrays], *body])), known=renamed(KNOWN, id_map))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("IID,y\ne,1\nf,tall\n", "line 3, column 'y': 'tall' is not a number"),
        ("site,e,f\ncg1,1,2\ncg2,3,x\n", "line 3, column 'cg2': 'x' is not a number"),
        ("IID;y\ne;1,234\nf;5\n", "phenotypes.decimal"),
        ("IID;y\ne;1.234\nf;987\n", "phenotypes.decimal"),
        ("IID;y\ne;1,5\nf;2,5\n7;1.234,5\n", "'1.234,5' is not a number"),
        ("IID;y;z\ne;1.5;2,5\nf;2.5;0,5\n7;3.5;NA\n", "column 'z': '2,5'.*one decimal mark"),
        ('IID,y,z\ne,1.5,"2,500"\nf,2.5,"1,200"\n', "column 'z': '2,500'.*thousands"),
        ("e,f,7,id\n1,2,3,cg1\n4,5,6,cg2\n", "first column is the sample 'e'"),
        ("IID,y,z\n7,1,2\ne,1,2\nf,1\n", "line 4 has 2 cells"),
        ("IID,y\ne,1\ne,2\n", "lists sample 'e' more than once"),
        ("IID,y,y\ne,1,2\n", "the name 'y' is used twice"),
        ("IID,y\nE,1\nF,2\n", "letter case"),
        ("FID,IID,y\nx,e,1\ny,f,2\n", "The IIDs agree but the FIDs do not"),
        ("IID,y\n07,1\n0007,2\n", "leading zeros"),
        ("IID,y\nu,1\nv,2\n", "It has 'u', 'v'; that file has 'a 007'"),
        ("IID,y\n", "no rows"),
        ("", "is empty"),
        (b"\x00\x01\x02\x00\x00\x07", "not a text file"),
        (gzip.compress(b"IID,y\ne,1\n", mtime=0)[:-9], "cut short"),
    ],
)
def test_what_cannot_be_read_one_way_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        phenotypes(saved(tmp_path, content))
    assert "my dätä.txt" in str(error.value)


def test_a_declared_decimal_mark_settles_it(tmp_path):
    path = saved(tmp_path, "IID;y\ne;1,234\nf;5\n")
    assert phenotypes(path, decimal="comma")[1].tolist() == [[1.234, 5]]


def test_missing_codes_are_declared_or_unmistakable():
    def recoded(values, declared=None, kind="auto"):
        rows = np.array([values], dtype=float)
        MissingCodes("f", "phenotypes", declared, kind).apply(rows, np.array(["y"]))
        return np.nan_to_num(rows[0], nan=99).tolist()

    assert recoded([-9, 1.5, -2]) == [99, 1.5, -2]
    assert recoded([-9, -8.7], []) == [-9, -8.7] and recoded([-9, -8.7], [-9]) == [99, -8.7]
    assert recoded([1, 2, -9]) == [1, 2, 99]
    assert recoded([0, 1, 2], kind="binary") == [99, 1, 2]
    assert recoded([0, 1, 2], kind="continuous") == [0, 1, 2]
    for values, setting in (([-9, -8.7], "missing_codes"), ([0, 1, 2], "phenotypes.type")):
        with pytest.raises(InputError, match=setting):
            recoded(values)


def test_a_word_among_a_covariates_numbers_is_not_a_category_unless_declared(tmp_path):
    settings = COVARIATES._replace(file=saved(tmp_path, "IID,age\ne,40\nf,old\n7,50\n"))
    with pytest.raises(InputError, match="line 3, column 'age': 'old'"):
        read_covariates(settings, KNOWN)
    assert read_covariates(settings._replace(categorical=["age"]), KNOWN)[1]["age"].tolist() == [
        "40",
        "old",
        "50",
    ]


def test_numbers_in_another_style_never_become_categories(tmp_path):
    path = saved(tmp_path, "IID;age;dose\ne;40.5;0,5\nf;31.5;1,5\n7;50.5;NA\n")
    with pytest.raises(InputError, match="column 'dose': '0,5'"):
        read_covariates(COVARIATES._replace(file=path), KNOWN)


def test_a_title_or_group_headings_as_wide_as_the_table(tmp_path):
    _, *features = map(list, zip(*ROWS, strict=True))
    mice = [["mouse", *ROWS[0][2:]], *(row[1:] for row in ROWS[1:])]
    for rows in (
        [["Details", "", "Values", ""], *ROWS],
        [["Mice", " weighed", " in May"], *ROWS],
        [["Animal", "Size", ""], *mice],
        [["Site", "Values", *[""] * 5], *features],
        [ROWS[0], ["", "", "cm", "kg/m2"], *ROWS[1:]],
    ):
        assert_read(saved(tmp_path, text(rows, ",")))


def test_a_code_page_is_named_and_a_stray_byte_spoils_nothing_else(tmp_path, caplog):
    path = saved(tmp_path, "IID,größe,b".encode() + b"\xe9\ne,1,2\nf,3,4\n")
    assert phenotypes(path)[0] == ["größe", "bé"]
    assert "read as Windows-1252, so line 1 has 'bé'" in caplog.text


def test_sets_with_further_columns_or_in_another_order(tmp_path):
    for content in (
        "G,rs1,lof\nG,rs2,lof\nH,rs3,other\n",
        "snp,set,remark\nrs1,G,\nrs2,G,new\nrs3,H,\n",
        "gene\tstrand\tend\tstart\tchr\nG\t+\t20\t1\t1\nH\t-\t30\t21\t1\n",
        "G\trs1\trs2\nH\trs3\n",
    ):
        members = read_members(Variants(SNPS), SETS._replace(file=saved(tmp_path, content)))
        assert members[["set", "row"]].values.tolist() == [["G", 0], ["G", 1], ["H", 2]]


def whole_matrix(path):
    file = MatrixFile(str(path))
    return file.read(np.arange(len(file.samples)))


PARSERS = {
    "phenotypes": (text(ROWS), phenotypes),
    "features": ("id,e,f,7\ncg1,1,2,3\ncg2,4,5,6\n", phenotypes),
    "covariates": (
        text(ROWS, ";"),
        lambda path: read_covariates(COVARIATES._replace(file=path), KNOWN),
    ),
    "psam": ("#FID IID SEX\na b 1\nc d 2\n", read_psam),
    "fam": ("a b 0 0 1 -9\nc d 0 0 2 -9\n", read_psam),
    "bim": ("1 rs1 0 5 A G\n1 rs2 0.1 9 C T\n", read_bim),
    "pvar": ("##x\n#CHROM POS ID REF ALT\n1 5 rs1 A G\n", read_pvar),
    "mrmlm": (
        "rs#,chrom,pos,genotype for code 1,a,b\nm,1,5,C,1,-1\n",
        lambda path: list(open_table(path).records),
    ),
    "letters": (
        "rs#,chrom,pos,a,b\nm,1,5,C,R\nn,1,6,NN,AT\n",
        lambda path: list(open_table(path).records),
    ),
    "kernel": ("IID\ta\tb\tc\na\t1\t0\t0\nb\t0\t1\t.5\nc\t0\t.5\t1\n", whole_matrix),
    "kernel pairs": ("a a 1\nb b 1\nc c 1\na b .5\nb c .2\n", whole_matrix),
    "weights": ("rs1 0.5\nrs2 2\n", lambda path: read_weights(path, Variants(SNPS))),
    "snps": ("rs1\n1:15:A:G\n", lambda path: listed_snps(path, Variants(SNPS))),
    "ranges": ("1 1 20 G\n2 5 9 H\n", read_ranges),
    "positions": ("id chr pos\ny 1 5\nz 2 7\n", lambda path: read_positions(path, ["y"])),
    "id map": ("g1 e\ng2 f\n", lambda path: renamed(KNOWN, path)),
    "masks": ("M1 lof,mis\n", lambda path: set_files.read_masks(str(path))),
    "gmt": ("P\tna\tG\tH\nQ\tna\tG\n", set_files.read_gmt),
    "config": ("qc:\n  maf: 0.1\nanalyses: [sets]\n", read_config),
    **{
        name: (content, lambda path: read_members(Variants(SNPS), SETS._replace(file=path)))
        for name, content in {
            "setid": "G rs1\nG rs2\nH rs3\n",
            "saige": "G var rs1 rs2\nG anno a b\nG weight 1 2\n",
            "regenie": "G 1 5 rs1,rs2\nH 1 9 rs3\n",
        }.items()
    },
}
PIECES = [*'\t,; "\n\r#-.e019A:', "\x00", "é", "NA", "inf", "1e999", "\n\n", "\ufeff", "9" * 30]


@pytest.mark.parametrize("name", PARSERS)
def test_any_input_gives_a_result_or_our_own_error(tmp_path, name):
    (content, parse), rng = PARSERS[name], random.Random(name)
    parse(saved(tmp_path, content))
    for _ in range(250):
        damaged = content
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(damaged) + 1)
            damaged = (
                damaged[:at]
                + rng.choice(["", *PIECES])
                + damaged[at + rng.choice([0, 0, 1, 3, 10, 999]) :]
            )
        try:
            parse(saved(tmp_path, damaged))
        except InputError as error:
            assert "my dätä.txt" in str(error), repr(damaged)
        except Exception as error:
            raise AssertionError(repr(damaged)) from error
