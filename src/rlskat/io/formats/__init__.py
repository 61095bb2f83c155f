"""One module a genotype format. Each gives its samples, its SNPs and their allele counts."""
