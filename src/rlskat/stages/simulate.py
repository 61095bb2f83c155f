"""Write a simulated cohort as the files that a user would bring."""

from typing import Any

import numpy as np
import pandas as pd
from bed_reader import create_bed

from rlskat.io.results import write_table
from rlskat.simulate import Cohort, Traits


def simulate(settings: dict[str, Any], seed: int, paths: dict[str, str]) -> None:
    n, count = settings["samples"], settings["phenotypes"]
    cohort = Cohort(n, settings["snps"], settings["ld"], settings["missing_calls"], seed)
    traits = Traits(cohort, count, settings["heritable"], settings["oligogenic"])
    snps = cohort.snp_map()
    ids = [f"sim{i + 1:05d}" for i in range(n)]
    properties = {
        "fid": ids,
        "iid": ids,
        "sex": 1 + traits.female,
        "chromosome": snps["chromosome"].astype(str).tolist(),
        "sid": snps["snp"].tolist(),
        "cm_position": snps["cm"].to_numpy(),
        "bp_position": snps["position"].to_numpy(),
        "allele_1": ["A"] * len(snps),
        "allele_2": ["G"] * len(snps),
    }
    with create_bed(paths["bed"], n, len(snps), properties=properties) as bed:
        for truth, calls in cohort.genotypes():
            traits.add(truth)
            for snp in calls:
                bed.write(snp)

    people = pd.DataFrame({"FID": ids, "IID": ids})
    names = [f"trait{j + 1:0{len(str(count))}d}" for j in range(count)]
    values = pd.DataFrame(traits.values(settings["incomplete"]).T.round(5), columns=names)
    write_table(people.join(values), paths["phenotypes"])
    sex = np.where(traits.female, "female", "male")
    write_table(people.assign(age=traits.age, sex=sex), paths["covariates"])
    places = snps.iloc[np.linspace(0, len(snps) - 1, count).astype(int)]
    positions = places[["chromosome", "position"]].assign(polygenic_h2=traits.h2.round(4))
    positions.insert(0, "phenotype", names)
    write_table(positions, paths["positions"])
