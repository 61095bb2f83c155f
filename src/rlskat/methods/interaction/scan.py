"""Each SNP's interaction with an environment.

All SNPs of a block are regressed together, in one step from the model with no genotype. A SNP with
a small p-value there, of either effect, is then tested in full, as a set of one.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import betainc, chdtrc

from rlskat.core.arrays import Floats
from rlskat.core.distributions.multiple_testing import p_columns
from rlskat.core.frames import TEXT
from rlskat.methods.interaction.run import (
    Products,
    carrying,
    effect_columns,
    joint_log_p,
    run_interaction_tests,
)
from rlskat.methods.interaction.trait import Regressions, TraitInEnvironment
from rlskat.model.fit import FittedTraits
from rlskat.model.logistic import BinaryNull

#: A SNP is tested in full if any of its p-values is below this.
_SMALL = np.log(0.02)


def _log_p(found: Regressions, dof: int | None) -> tuple[Floats, Floats]:
    """ln p of the main effect and of the interaction: by the F test, or with no ``dof`` by χ²."""
    k = np.where(found.dof > 0, found.dof, np.nan)
    if dof is None:
        main, interaction = chdtrc(1, found.main), chdtrc(k, found.interaction)
    else:
        main = betainc((dof - 1) / 2, 0.5, (1 - found.main / dof).clip(0))
        left = 1 - found.interaction / np.maximum(dof - found.main, 1e-300)
        interaction = betainc((dof - 1 - k) / 2, k / 2, left.clip(0))
    return np.log(main.clip(1e-300)), np.log(interaction.clip(1e-300))


def interaction_scan(
    snps: Floats, mac: Floats, traits: Sequence[TraitInEnvironment]
) -> Iterator[pd.DataFrame]:
    """Yield each trait's rows for (n, m) centred SNPs, of which those that are 0 are not tested.

    The traits have the same samples.
    """
    environment = traits[0].environment
    signs = np.where(np.vecdot(snps.T, np.square(snps.T)) < 0, -1.0, 1.0)  # of the minor allele
    carries = 1.0 * carrying(snps * signs, 1.0)
    columns = snps.T[:, None] * np.vstack([np.ones(len(snps)), environment.contrasts])
    for trait in traits:
        binary, carriers = isinstance(trait.model, BinaryNull), (trait.sides @ carries).T
        designs = trait.prepared(columns.reshape(-1, len(snps)).T).T.reshape(columns.shape)
        usual, robust = trait.regressions(designs)
        dof = None if binary else trait.model.dof
        (main, log_p), (main_robust, log_robust) = _log_p(usual, dof), _log_p(robust, dof)
        status = np.where(np.isnan(log_p + log_robust), "no_variance", "ok").astype(object)
        if environment.levels:
            status[(np.count_nonzero(carriers, axis=1) < 2) & carries.any(axis=0)] = "one_group"
        rows = pd.DataFrame(
            effect_columns(environment, usual.effects, usual.covariance, carriers)
            | p_columns(log_p)
            | p_columns(log_robust, "p_robust")
            | p_columns(joint_log_p(main_robust, log_robust), "p_joint")
        )
        rows[status != "ok"] = np.nan
        few = (status == "ok") & trait.few_exposed(carriers)
        notes = pd.Series("few_exposed", rows.index, TEXT).where(few)
        rows = rows.assign(status=pd.array(status, dtype=TEXT), note=notes)
        small = np.fmin.reduce([main, log_p, main_robust, log_robust]) < _SMALL
        if len(again := np.flatnonzero(small & (status == "ok"))):
            full = _in_full(snps[:, again] * signs[again], mac[again], trait)
            for name in (name for name in rows if name.startswith("effect")):
                full[name] *= signs[again]
            rows.iloc[again] = full[list(rows)]
        yield rows


def _in_full(snps: Floats, mac: Floats, trait: TraitInEnvironment) -> pd.DataFrame:
    model, status = trait.model, np.array(["ok"], dtype=object)
    one = FittedTraits([model], status, np.array([None]), np.array([len(snps)]), model.members)
    sets = (Products(snps[:, [j]], np.ones(1), mac[[j]]) for j in range(len(mac)))
    fitted = {id(model): [trait]}
    return run_interaction_tests(sets, len(mac), one, ["burden"], trait.environment, None, fitted)
