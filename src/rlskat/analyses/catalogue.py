"""The list of all analyses. An analysis that builds on another comes after it."""

from rlskat.analyses.calibration.declaration import Calibration
from rlskat.analyses.cis.declaration import Cis
from rlskat.analyses.components.declaration import Components
from rlskat.analyses.correlation.declaration import Correlation
from rlskat.analyses.heritability.declaration import Heritability
from rlskat.analyses.lmm_sets.declaration import LmmSets
from rlskat.analyses.meta.declaration import Meta
from rlskat.analyses.multilocus.declaration import Multilocus
from rlskat.analyses.multilocus_study.declaration import MultilocusStudy
from rlskat.analyses.power.declaration import Power
from rlskat.analyses.scan.declaration import Scan
from rlskat.analyses.sets.declaration import Sets

ANALYSES = (
    Heritability,
    Calibration,
    Power,
    Cis,
    Components,
    Correlation,
    Sets,
    Meta,
    LmmSets,
    Scan,
    Multilocus,
    MultilocusStudy,
)
