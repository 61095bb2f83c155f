"""One table, saved in every way that people save it, gives one result or one clear message."""

import csv
import gzip

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from tables import (
    COVARIATES,
    IDS,
    KNOWN,
    ROWS,
    SAVED,
    VALUES,
    assert_read,
    covariates,
    members,
    phenotypes,
    placed,
    samples,
    saved,
    text,
)

from rlskat.errors import InputError
from rlskat.io.annotations.positions import read_positions
from rlskat.io.samples.covariates import read_covariates
from rlskat.io.tables.missing_codes import MissingCodes
from rlskat.run.config_file import read_config


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_tables(tmp_path, way):
    assert_read(saved(tmp_path, SAVED[way](ROWS)))
    rows = [
        [*row, site]
        for row, site in zip(ROWS, ["site", "A", "B", "", "None", "A", "B"], strict=True)
    ]
    rows = [[cell or "NA" for cell in row] for row in rows]
    samples, table = covariates(saved(tmp_path, SAVED[way](rows)))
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
        assert members(saved(tmp_path, SAVED[way](rows))) == {"Gé": [0, 1], "H": [2]}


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
        assert placed(saved(tmp_path, text(rows)), ["bmi"]) == [["2", 10]]
    arrays = [f"GSM{j}" for j in range(6)]
    id_map = saved(tmp_path, text([["array", "IID"], *zip(arrays, header[1:], strict=True)]), "map")
    assert_read(saved(tmp_path, text([["ID_REF", *arrays], *body])), id_map=id_map)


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
        ("IID,y\ne,1\ne,2\n", "several rows for 'e'.*phenotypes.repeated"),
        ('IID,y,z\n7,1,2\ne,",2\nf,",3\n', "line 3 opens a quote that line 4 closes"),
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


def test_missing_codes_are_declared_or_unmistakable(caplog):
    def recoded(values, declared=None, kind="auto"):
        rows = np.array([values], dtype=float)
        codes = MissingCodes("f", "phenotypes", declared, kind)
        codes.apply(rows, np.array(["y"]))
        codes.report()
        return np.nan_to_num(rows[0], nan=99).tolist()

    assert recoded([-9, 1.5, -2]) == [99, 1.5, -2]
    assert recoded([-9, -8.7], []) == [-9, -8.7] and recoded([-9, -8.7], [-9]) == [99, -8.7]
    assert recoded([1, 2, -9]) == [1, 2, 99]
    assert recoded([0, 1, 2], kind="binary") == [99, 1, 2]
    assert recoded([0, 1, 2], kind="continuous") == [0, 1, 2]
    assert recoded([-999, 61, -40, -9999]) == [99, 61, -40, 99]
    assert recoded([-99, -120, 5]) == [-99, -120, 5] and recoded([-99, 5], [-9]) == [-99, 5]
    assert "-99 lies far from the other values" in caplog.text
    assert recoded([9999, *range(50, 60)])[0] == 9999 and "9999 lies far" in caplog.text
    for values, setting in (
        ([-9, -8.7], "missing_codes"),
        ([-99, -99, -90], "missing_codes"),
        ([0, 1, 2], "phenotypes.type"),
    ):
        with pytest.raises(InputError, match=setting):
            recoded(values)


def test_a_word_among_a_covariates_numbers_is_not_a_category_unless_declared(tmp_path):
    path = saved(tmp_path, "IID,age\ne,40\nf,old\n7,50\n")
    with pytest.raises(InputError, match="line 3, column 'age': 'old'"):
        covariates(path)
    assert covariates(path, categorical=["age"])[1]["age"].tolist() == ["40", "old", "50"]


def test_numbers_in_another_style_never_become_categories(tmp_path):
    path = saved(tmp_path, "IID;age;dose\ne;40.5;0,5\nf;31.5;1,5\n7;50.5;NA\n")
    with pytest.raises(InputError, match="column 'dose': '0,5'"):
        covariates(path)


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
        assert members(saved(tmp_path, content)) == {"G": [0, 1], "H": [2]}


def test_a_header_behind_a_hash_is_told_from_a_comment(tmp_path, caplog):
    header, *body = ROWS
    pedigree = [[*row[:2], "0", "0", "1", *row[2:]] for row in body]
    for content in (
        text([["#FAM_ID", "IND_ID", "FAT_ID", "MOT_ID", "SEX", *header[2:]], *pedigree]),
        "# by me\n" + text([["#tag", *header[2:]], *(row[1:] for row in body)], " "),
        "# made by hand\n" + text(ROWS, " "),
        "#one\ttwo\tthree\tfour\n" + text(ROWS),
        "# Constructed from biom file\n"
        + text(
            [
                ["#OTU ID", *IDS, "taxonomy"],
                *([*f, "k__B; p__F"] for f in list(zip(*ROWS, strict=True))[2:]),
            ]
        ),
    ):
        assert_read(saved(tmp_path, content))
    assert_read(saved(tmp_path, "# made by hand\n" + text(body, " ")), ["PHENO1", "PHENO2"])
    assert "comment" not in caplog.text
    assert phenotypes(saved(tmp_path, "IID,y\ne,1.5\n#f,2.5\n7,3.5\n"))[1].tolist() == [[3.5, 1.5]]
    assert "line 3 starts with #" in caplog.text


def test_quoted_cells_with_line_breaks(tmp_path):
    notes = ["a\nnote", 'tall, 6"', "one\n\ntwo,\nthree", "", '"x"\r\n#y', "z", "end\n"]
    for delimiter in ",;\t":
        rows = [[*row[:2], note, *row[2:]] for row, note in zip(ROWS, notes, strict=True)]
        names, values = phenotypes(saved(tmp_path, text(rows, delimiter)))
        assert names == ["a note", "größe", "bmi"]
        np.testing.assert_array_equal(values[1:], VALUES)


def test_formats_that_say_what_their_columns_are(tmp_path):
    header, *body = ROWS
    sexes, sites = "120121", "112233"
    psam = [["#FID", "IID", "PAT", "MAT", "SEX", *header[2:]]]
    psam += [[*row[:2], "P", "M", sex, *row[2:]] for row, sex in zip(body, sexes, strict=True)]
    oxford = [["ID_1", "ID_2", "missing", "site", *header[2:]], ["0", "0", "0", "D", "P", "P"]]
    oxford += [[*row[:2], "0", site, *row[2:]] for row, site in zip(body, sites, strict=True)]
    tassel = [["taxa", "factor", "data", "data"], ["Taxa", "site", *header[2:]]]
    tassel += [[row[1], site, *row[2:]] for row, site in zip(body, sites, strict=True)]
    for content in (text(oxford, " "), "<Phenotype>\n" + text(tassel)):
        assert_read(saved(tmp_path, content))
        table = covariates(saved(tmp_path, content))[1]
        assert list(table) == ["site"] and table["site"].tolist() == list(sites)
    assert_read(saved(tmp_path, text(psam)))
    table = covariates(saved(tmp_path, text(psam)))[1]
    assert list(table) == ["SEX", *header[2:]] and table["SEX"].isna().tolist() == [
        s == "0" for s in sexes
    ]
    assert list(covariates(saved(tmp_path, text(psam)), columns=["PAT"])[1]) == ["PAT"]
    assert phenotypes(saved(tmp_path, "IID MAT\ne 11.5\nf 9.5\n"))[0] == ["MAT"]


def test_repeated_names_are_numbered_and_keep_their_places(tmp_path):
    rows = [["#chr", "start", "end", "id", "e", "f"]]
    rows += [[str(j + 1), "9", "10", name, f"{j}.5", "0"] for j, name in enumerate("abaa")]
    names, values = phenotypes(path := saved(tmp_path, text(rows), "x.bed"))
    assert names == ["a", "b", "a#2", "a#3"] and values[:, 0].tolist() == [0.5, 1.5, 2.5, 3.5]
    assert read_positions(path, names).table["chromosome"].tolist() == list("1234")
    assert read_positions(saved(tmp_path, "a 7 5\n"), names).table["chromosome"].tolist() == [
        "7",
        "",
        "7",
        "7",
    ]
    with pytest.raises(InputError, match="the name 'y' is used twice"):
        covariates(saved(tmp_path, "IID,y,y\ne,1,2\n"))


def test_a_map_may_hold_other_tissues_but_not_two_of_one_person(tmp_path):
    id_map = saved(
        tmp_path, "".join(f"{i}-{t},{i}\n" for i in "ef" for t in ("liver", "lung")), "m"
    )
    path = saved(tmp_path, "gene,f-lung,x-lung,e-lung\ng,1.5,9,2.5\n")
    assert phenotypes(path, id_map=id_map)[1].tolist() == [[2.5, 1.5]]
    with pytest.raises(InputError, match=r"maps 'e-lung', 'e-liver' of .* all to 'c e'"):
        phenotypes(saved(tmp_path, "gene,e-lung,e-liver,f-lung\ng,1,2,3\n"), id_map=id_map)
    with pytest.raises(InputError, match="own IDs first"):
        phenotypes(path, id_map=saved(tmp_path, "e,e-lung\nf,f-lung\n", "m"))
    with pytest.raises(InputError, match="look like FID_IID"):
        phenotypes(saved(tmp_path, "IID,y\ne,1\nf,2\n"), samples(["e_e", "f_f"]))


def test_several_covariate_files(tmp_path):
    def read(*files, **options):
        paths = [str(saved(tmp_path, content, name)) for name, content in files]
        found = read_covariates(COVARIATES._replace(file=paths, **options), KNOWN)
        return [frame.to_dict("list") for _, frame in found]

    gcta = ("x.covar", "c e 1\nc f 2\n"), ("x.qcovar", "c f 31.5\nc e 40\n")
    assert read(*gcta) == [{"COVAR1": ["1", "2"]}, {"COVAR2": [31.5, 40]}]
    named = ("a", "IID age sex\ne 40 M\nf 30 F\n"), ("b", "IID pc age\nf 0.1 30\ne 0.2 40\n")
    assert read(*named, columns=["pc", "AGE"]) == [{"age": [40, 30]}, {"pc": [0.1, 0.2]}]
    with pytest.raises(InputError, match="has no column 'bmi'"):
        read(*named, columns=["bmi"])
    with pytest.raises(InputError, match="its column 'age' differs"):
        read(named[0], ("b", "IID age\ne 41\n"))


def test_parquet_with_lists_row_groups_late_ids_and_an_index_in_its_metadata(tmp_path):
    known, y, path = samples([str(j) for j in range(1, 9)]), np.arange(8) + 0.5, tmp_path / "t"
    index = pd.RangeIndex(1, 9, name="IID")
    pd.DataFrame({"visit": np.arange(8, 0, -1), "y": y}, index).to_parquet(path)
    assert phenotypes(path, known)[1][1].tolist() == y.tolist()
    columns = {"y": y, "list": [[1]] * 8, "site": pa.array(list("aabbccdd")).dictionary_encode()}
    columns |= {f"x{j}": y for j in range(60)} | {"tag": list(known.iid)}
    pq.write_table(pa.table(columns), path, row_group_size=3)
    names, values = phenotypes(path, known)
    assert len(names) == 63 and values[0].tolist() == y.tolist() and np.isnan(values[1:3]).all()
    pd.DataFrame({"id": ["rs1", "rs3"], "gene": ["G", "H"]}).to_parquet(path)
    assert members(path) == {"G": [0], "H": [2]}


def test_a_hidden_sheet_is_passed_over(tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in ((book.active, [["IID", "old"], ["e", 1]]), (book.create_sheet(), ROWS)):
        for row in rows:
            sheet.append(row)
    book.active.sheet_state, book.active = "hidden", 1
    book.save(tmp_path / "t.xlsx")
    assert_read(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    ("name", "content", "command"),
    [
        ("d.qza", b"PK\x03\x04" + bytes(30), "qiime tools export --input-path"),
        ("t.biom", b'{"id": null}', "biom convert -i"),
        ("t.biom", b"\x89HDF\r\n\x1a\n" + bytes(9), "biom convert -i"),
        ("t.rds", gzip.compress(b"X\n\0\0\0\3\0\4\1", mtime=0), "readRDS"),
    ],
)
def test_a_foreign_format_is_named_with_its_command(tmp_path, name, content, command):
    with pytest.raises(InputError, match=command):
        phenotypes(saved(tmp_path, content, name))
