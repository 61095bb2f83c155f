"""Damage small files at random: a reader gives a result or our own error, and never a traceback.

`make test` tries a few of each. For many more: fuzz.py ROUNDS [SEED]
"""

import random
import sys
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory
from traceback import format_exc

from tables import (
    HAPMAP,
    KNOWN,
    ROWS,
    SNPS,
    covariates,
    members,
    phenotypes,
    samples,
    saved,
    text,
    whole_matrix,
)

from rlskat.errors import InputError
from rlskat.io.annotations import set_files
from rlskat.io.annotations.positions import read_positions
from rlskat.io.annotations.ranges import read_ranges
from rlskat.io.annotations.snp_lists import listed_snps, read_weights
from rlskat.io.annotations.variants import Variants
from rlskat.io.genotypes.plink1 import read_bim
from rlskat.io.genotypes.plink2 import read_psam, read_pvar
from rlskat.io.genotypes.settings import GenotypeSettings
from rlskat.io.genotypes.tables import open_table
from rlskat.io.samples.id_map import IdMap
from rlskat.io.samples.lists import read_sample_list
from rlskat.messages import silently
from rlskat.run.config_file import read_config


def beside(path, content):
    return str(saved(path.parent, content, "beside"))


PARSERS = {
    "phenotypes": (text(ROWS), phenotypes),
    "features": ("id,e,f,7\ncg1,1,2,3\ncg2,4,5,6\n", phenotypes),
    "covariates": (text(ROWS, ";"), covariates),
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
    "id map": ("g1 e\ng2 f\n", lambda path: IdMap(str(path), KNOWN).apply(samples(["g1", "g2"]))),
    "numeric ids": (
        '"",tag,y\n1,3,.5\n2,1,.7\n3,2,.1\n'.replace("tag", "animal"),
        lambda path: phenotypes(path, samples(list("123"))),
    ),
    "given ids": ("a,b,y\n1,e,2\n3,f,4\n", lambda path: phenotypes(path, id_column=["b"])),
    "quotes": ('#tag,note,y\ne,"a\nb",1.5\nf,c,2\n', phenotypes),
    "oxford": ("ID_1 ID_2 missing x\n0 0 0 D\nc e 0 1\nc f 0 2\n", covariates),
    "tassel": ("<Phenotype>\ntaxa\tdata\nTaxa\ty\ne\t1.5\nf\t-999\n", phenotypes),
    "sample list": ("#FID IID\na b\nc d\n", read_sample_list),
    "hapmap": (
        HAPMAP + " a b\nm +/- 1 5 + . . . . . . - 0\n",
        lambda path: list(open_table(path).records),
    ),
    "gapit": ("taxa,m,n\na,0,1\nb,2,NA\n", lambda path: list(open_table(path).records)),
    "bimbam": (
        "m, A, G, 0.1, 2\nn, C, T, NA, 1\n",
        lambda path: list(open_table(path, GenotypeSettings(None, beside(path, "a\nb\n"))).records),
    ),
    "market": (
        "%%MatrixMarket x\n2 2 3\n1 1 1\n2 1 .5\n2 2 1\n",
        lambda path: whole_matrix(path, beside(path, "a\nb\n")),
    ),
    "bare kernel": ("1 .5\n.5 1\n", lambda path: whole_matrix(path, beside(path, "a\nb\n"))),
    "manifest": (
        "[Heading],,\n[Assay],,\nIlmnID,CHR,MAPINFO\ny,1,5\n[Controls],,\n1,a,b\n",
        lambda path: read_positions(path, ["y"]),
    ),
    "bare positions": ("y 1 500\nz 2 700\n", lambda path: read_positions(path, ["y"])),
    "annotations": (
        "rs1 G d lof 1\nrs2 G d mis NA\n",
        lambda path: set_files.read_regenie(beside(path, "G 1 5 rs1,rs2\n"), str(path)),
    ),
    "masks": ("M1 lof,mis\n", lambda path: set_files.read_masks(str(path))),
    "gmt": ("P\tna\tG\tH\nQ\tna\tG\n", set_files.read_gmt),
    "config": ("qc:\n  maf: 0.1\nanalyses: [sets]\n", read_config),
    **{
        name: (content, members)
        for name, content in {
            "setid": "G rs1\nG rs2\nH rs3\n",
            "saige": "G var rs1 rs2\nG anno a b\nG weight 1 2\n",
            "magma": "11 1 1 20 + G\n12 1 21 30 - H\n",
            "refflat": "G\tN1\tchr1\t+\t0\t20\t1\t9\nH\tN2\tchr1\t-\t20\t30\t21\t29\n",
            "biomart": "Gene name,Gene start (bp),Gene end (bp),chr\nG,1,20,1\nH,21,30,1\n",
            "gtf": '1\tx\tgene\t1\t20\t.\t+\t.\tgene_id "G";\n',
            "regenie": "G 1 5 rs1,rs2\nH 1 9 rs3\n",
        }.items()
    },
}
PIECES = [*'\t,; "\n\r#-.e019A:|%²', "\x00", "é", "NA", "inf", "1e999", "\n\n", "\ufeff", "9" * 30]


def damage(content, rng):
    for _ in range(rng.randint(1, 4)):
        if rng.random() < 0.2 and (lines := content.splitlines(True)):
            lines.insert(rng.randrange(len(lines)), rng.choice(lines))
            content = "".join(lines[rng.randrange(2) :])
        else:
            at = rng.randrange(len(content) + 1)
            gone = rng.choice([0, 0, 1, 3, 10, 999])
            content = content[:at] + rng.choice(["", *PIECES]) + content[at + gone :]
    return content


def faults(name, rounds, seed=""):
    """By the end of its traceback, the shortest input that gave it."""
    (content, parse), rng, found = PARSERS[name], random.Random(name + seed), {}
    with TemporaryDirectory() as folder, silently():
        parse(saved(Path(folder), content))
        for damaged in sorted((damage(content, rng) for _ in range(rounds)), key=len):
            try:
                parse(saved(Path(folder), damaged))
            except InputError as error:
                if "my dätä.txt" not in str(error):
                    found.setdefault("The message does not name the file.", f"{damaged!r} {error}")
            except Exception:
                ours = [line for line in format_exc().splitlines() if "/rlskat/" in line]
                found.setdefault(
                    ours[-1] if ours else name, f"{damaged!r} {format_exc().splitlines()[-1]}"
                )
    return found


if __name__ == "__main__":
    rounds, seed = int(sys.argv[1]), "".join(sys.argv[2:])
    with Pool(2) as pool:
        every = pool.starmap(faults, [(name, rounds, seed) for name in PARSERS], 1)
    for name, found in zip(PARSERS, every, strict=True):
        for place, example in found.items():
            print(name, place, example, sep="\n    ")
    print(f"{rounds * len(PARSERS):,} inputs, {sum(map(len, every))} faults")
    sys.exit(any(every))
