"""Which files a setting stands for. Planning imports this, so it loads nothing heavy."""

from pathlib import Path

_PLINK = (".bed", ".bim", ".fam")


def genotype_files(source: str) -> list[Path]:
    """The .bed, .bim and .fam of a PLINK prefix, or of any one of the three."""
    named = source.endswith(_PLINK) and not Path(f"{source}.bed").exists()
    prefix = source[:-4] if named else source
    return [Path(prefix + ending) for ending in _PLINK]


def short_name(path: str) -> str:
    """A file's name without its folder and ending, which names a kernel in the results."""
    return Path(Path(path).name.removesuffix(".gz")).stem
