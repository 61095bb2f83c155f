include: "workflow/Snakefile"


# Snakemake takes its default rule from this file only, never from an included one.
rule default:
    default_target: True
    input:
        rules.all.input,
