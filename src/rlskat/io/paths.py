"""The files and formats that a path in the config refers to.

Workflow planning imports this module, so it must not import heavy libraries.
"""

import re
from itertools import zip_longest
from pathlib import Path

#: The format version of the stores in `work/`. Raise it when the layout of one changes, and the
#: next run rebuilds them all.
STORE_FORMAT = 9

_FILE_SETS = {"plink1": (".bed", ".bim", ".fam"), "plink2": (".pgen", ".pvar", ".psam")}
#: Extensions that are accepted in place of a PLINK 2 set's .pvar and .psam.
_STAND_INS = {".pvar": (".pvar.zst", ".pvar.gz", ".bim"), ".psam": (".fam",)}
_CONVERTED = {".vcf": "vcf", ".bcf": "vcf", ".bgen": "bgen"}
_CONVERTED |= dict.fromkeys((".csv", ".txt", ".hmp", ".tsv", ".geno", ".parquet", ".xlsx"), "table")
_GCTA = (".grm.bin", ".grm.N.bin", ".grm.id", ".grm.sp", ".grm")
_KERNEL_ENDINGS = (*_GCTA[:4], ".grm.gz", ".rel.bin", ".rel.id", ".cXX.txt", ".sXX.txt")


def unpacked_name(path: str | Path) -> str:
    """The path without its compression extension, such as .gz."""
    return re.sub(r"(?i)\.(b?gz|zst|bz2|xz)$", "", str(path))


def ending(path: str | Path) -> str:
    """The file's extension in lower case, ignoring a compression extension."""
    return Path(unpacked_name(path)).suffix.lower()


def listed(files: str | list[str] | None) -> list[str]:
    """The files of a setting that takes one file, several or none, as a list."""
    return files if isinstance(files, list) else [files] if files else []


def _file_set(source: str) -> tuple[str, str] | None:
    """The format and prefix of a PLINK file set, given its prefix or one of its files; or None."""
    if Path(source).is_file() and ending(source) in _CONVERTED:
        return None
    for kind, endings in _FILE_SETS.items():
        if Path(source + endings[0]).exists():
            return kind, source
    for kind, endings in _FILE_SETS.items():
        if source.endswith(endings) or unpacked_name(source).endswith(endings[1]):
            return kind, unpacked_name(source).rpartition(".")[0]
    return None


def genotype_format(source: str) -> str:
    """The format of a genotype source: plink1, plink2, vcf, bgen or table.

    The PLINK formats are read in place; the others are converted once.
    """
    if found := _file_set(source):
        return found[0]
    return _CONVERTED.get(ending(source), "table" if Path(source).is_file() else "plink1")


def needs_conversion(source: str) -> bool:
    return genotype_format(source) not in _FILE_SETS


def _first_there(prefix: str, *endings: str) -> Path:
    paths = [Path(prefix + one) for one in endings]
    return next((path for path in paths if path.exists()), paths[0])


def genotype_files(source: str) -> list[Path]:
    """The files that make up a genotype source.

    For PLINK these are the genotype, SNP and sample files, in that order. Otherwise they are the
    file itself and, for BGEN, its .sample if that exists.
    """
    kind = genotype_format(source)
    if kind in _FILE_SETS:
        prefix = (_file_set(source) or (kind, source))[1]
        return [_first_there(prefix, one, *_STAND_INS.get(one, ())) for one in _FILE_SETS[kind]]
    samples = Path(source).with_suffix(".sample")
    return [Path(source), *([samples] if kind == "bgen" and samples.exists() else [])]


def kernel_files(source: str, ids: str | None = None) -> list[Path]:
    """The matrix file of a kernel, then any file of IDs that GCTA, PLINK or SAIGE wrote beside it.

    If ``ids`` names another list of samples, an ID file that does not exist is left out.
    """
    name, files = unpacked_name(source), [source]
    if end := next((e for e in _GCTA if name.endswith(e) and Path(source).exists()), None):
        prefix = name.removesuffix(end)
        files = [f"{prefix}.grm.bin" if end in _GCTA[1:3] else source, f"{prefix}.grm.id"]
        if source.endswith(".grm") and not Path(files[1]).exists():
            del files[1]  # other programs use .grm for a square table
    elif not Path(source).exists():
        prefix = name.removesuffix(".grm")
        if (matrix := _first_there(prefix, ".grm.bin", ".grm.gz", ".grm.sp")).exists():
            files = [str(matrix), f"{prefix}.grm.id"]
    elif name.removesuffix(".bin").endswith(".rel"):
        files = [source, name.removesuffix(".bin") + ".id"]
    elif name.endswith(".mtx") and Path(f"{name}.sampleIDs.txt").exists():
        files = [source, f"{name}.sampleIDs.txt"]
    return [Path(files[0]), *(Path(f) for f in files[1:] if not ids or Path(f).exists())]


def score_files(folder: str) -> list[Path]:
    """A cohort's files of scores. A folder with none stands for itself, to be refused."""
    return sorted(Path(folder).glob("[!.]*.parquet")) or [Path(folder)]


def is_molecular_bed(path: str) -> bool:
    """Whether the extension is that of a tensorQTL or QTLtools phenotype file, with positions."""
    return path.lower().endswith((".bed", ".bed.gz", ".bed.parquet"))


def short_names(paths: list[str]) -> list[str]:
    """The names of kernels in the results: those of their files, without folder and ending.

    Files of one name take the name of the nearest folder in which they differ.
    """
    stems, names = list(map(_stem, paths)), []
    for path, stem in zip(paths, stems, strict=True):
        alike = [
            Path(one).parts[-2::-1] for one, own in zip(paths, stems, strict=True) if own == stem
        ]
        levels = (
            j for j, folders in enumerate(zip_longest(*alike)) if len(set(folders)) == len(alike)
        )
        level = next(levels, None) if len(alike) > 1 else None
        folders = Path(path).parts[-2::-1]
        names.append(stem if level is None or level >= len(folders) else folders[level])
    return names


def _stem(path: str) -> str:
    name = Path(path).name
    end = next((e for e in _KERNEL_ENDINGS if name.endswith(e)), None)
    return name.removesuffix(end) if end else Path(unpacked_name(name)).stem
