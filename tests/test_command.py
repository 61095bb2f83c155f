"""The rlskat command."""

import yaml
from study import rlskat_command


def test_check_says_what_was_read_and_what_will_be_dropped(study):
    study.counts[0, :200] = study.counts[:50, 300] = float("nan")
    study.save()
    study.arguments(
        [], analyses=["heritability", "sets"], sets={"file": study.write("s", "G rs1\nG rs9999\n")}
    )
    said = rlskat_command(study.folder, "check", "--configfile", "study.yaml")
    for line in (
        "Genotypes: 120 samples, 600 SNPs",
        "Phenotypes: 6 in columns, on 120 samples, 120 in common",
        "Covariates: age, sex=M",
        "SNPs dropped: 1 snp_missing; 599 left",
        "Sets: 1, listing 2 SNPs, 1 found",
        "Samples dropped: 1 sample_missing; 119 left",
        "Memory: the largest step",
    ):
        assert line in said
    assert not study.out.exists()
    study.write("study.yaml", "genotypes: geno\ngenotypes: other\n")
    assert "line 2 is not valid YAML ('genotypes' is given twice)" in rlskat_command(
        study.folder, "check", "--configfile", "study.yaml"
    )


def test_init_and_run_plan_the_example_and_take_a_config_in_utf_16(study):
    assert "rlskat init" in rlskat_command(study.folder, "run")
    rlskat_command(study.folder, "init", ".")
    assert (study.folder / "resources/templates/phenotypes.tsv").exists()
    assert "exists already" in rlskat_command(study.folder, "init", ".")
    assert "aggregate_lmm_sets" in rlskat_command(study.folder, "run", "--dry-run")
    study.write("wide.yaml", yaml.safe_dump(study.config).encode("utf-16"))
    planned = rlskat_command(study.folder, "run", "--dry-run", "--configfile", "wide.yaml")
    assert "aggregate_heritability" in planned and "simulate" not in planned
