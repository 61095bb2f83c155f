"""The names of genome builds, and which human build a list of SNPs can be on."""

import re

import pandas as pd

#: A build's name within a heading that has been put in lower case and stripped of punctuation.
BUILD = r"hg\d\d|grc[hm]\d\d|ncbi\d\d|mm\d\d?|(?:build|b)?3[678]|(?:t2t)?chm13|t2t"

_SYNONYMS = {
    "NCBI36": "hg18 ncbi36 b36 build36 36",
    "GRCh37": "hg19 grch37 b37 build37 37 hs37d5",
    "GRCh38": "hg38 grch38 b38 build38 38",
    "CHM13": "chm13 t2t t2tchm13 hs1",
    "GRCm38": "mm10 grcm38",
    "GRCm39": "mm39 grcm39",
}
_NAMES = {word: name for name, words in _SYNONYMS.items() for word in words.split()}

#: The lengths of the human autosomes, from 1 to 22.
_LENGTHS = {
    "NCBI36": "247249719 242951149 199501827 191273063 180857866 170899992 158821424 146274826 "
    "140273252 135374737 134452384 132349534 114142980 106368585 100338915 88827254 78774742 "
    "76117153 63811651 62435964 46944323 49691432",
    "GRCh37": "249250621 243199373 198022430 191154276 180915260 171115067 159138663 146364022 "
    "141213431 135534747 135006516 133851895 115169878 107349540 102531392 90354753 81195210 "
    "78077248 59128983 63025520 48129895 51304566",
    "GRCh38": "248956422 242193529 198295559 190214555 181538259 170805979 159345973 145138636 "
    "138394717 133797422 135086622 133275309 114364328 107043718 101991189 90338345 83257441 "
    "80373285 58617616 64444167 46709983 50818468",
}
#: Fewer SNPs beyond a chromosome's end could be errors of a lift-over.
_STRAYS = 5


def build_name(text: str) -> str:
    """A build's usual name, without its patch: hg38, 38 and GRCh38.p14 all give GRCh38."""
    word = re.sub(r"[\W_]", "", re.sub(r"(?i)\.(p?\d+)$", "", text.strip())).lower()
    return _NAMES.get(word, text.strip())


def same_build(one: str, other: str) -> bool:
    """Whether two usual names may be one build. A bare 38 is read as human, but may be mouse."""
    return one.casefold().replace("grcm", "grch") == other.casefold().replace("grcm", "grch")


def is_known(build: str) -> bool:
    """Whether another spelling of this build would be recognised."""
    return build in _SYNONYMS


def excluded_builds(snps: pd.DataFrame) -> frozenset[str]:
    """The human builds whose chromosomes are too short for these SNPs.

    Of any two builds each has some longer chromosomes, so genome-wide SNPs fit only their own. If
    they fit none, they are not human and the result is empty.
    """
    far = snps.loc[snps["position"] > 46e6, ["chromosome", "position"]]
    (codes, names), excluded = pd.factorize(far["chromosome"], use_na_sentinel=False), set()
    for build, lengths in _LENGTHS.items():
        ends = {str(number): int(end) for number, end in enumerate(lengths.split(), 1)}
        if (far["position"] > names.map(ends).to_numpy(float)[codes]).sum() >= _STRAYS:
            excluded.add(build)
    return frozenset(excluded if len(excluded) < len(_LENGTHS) else ())
