# Runs the example. README.md in this folder describes every key.

# Also: correlation, calibration, power, multilocus_study.
analyses: [heritability, cis, components, sets, lmm_sets, scan, multilocus]
outdir: results
seed: 1

# The example's data are simulated. To analyse your own, delete this section and fill in the three
# keys below it. Then name your phenotypes, in place of those below, for each analysis that you keep.
simulate:
  samples: 1000
  snps: 16000
  phenotypes: 400
  cis: 0.2 # the share of phenotypes with a cis effect
  oligogenic: 1 # the first phenotype also has a few strong loci

# genotypes: data/cohort      # the prefix of a .bed, .bim and .fam
# phenotypes:
#   file: data/phenotypes.tsv # FID, IID, then one column a phenotype
#   positions: data/genes.gtf # for cis: a GTF, or a table of phenotype, chromosome and position
# covariates:
#   file: data/covariates.tsv # optional; text columns become indicators

qc:
  sample_missing: 0.1
  snp_missing: 0.1
  hwe: 1.0e-6 # for outbred samples; set 0 for inbred lines

kernel:
  scaling: unit # or hwe, to match PLINK and GCTA
  maf: 0.01 # rare SNPs make a kernel noisy

heritability:
  permute_top: 4 # also check the strongest hits by permutation

cis:
  window: 500000 # base pairs on either side of each phenotype's position

components:
  kernels: [genome, dominance] # or a column such as cage; or genome*sex
  phenotypes: [trait022] # a polygenic one

sets:
  windows: {size: 5000000} # base pairs; or give genes or SNP lists as `file`
  tests: [skat, burden, skato, omnibus]
  phenotypes: [trait001] # empty: all

lmm_sets:
  null_statistics: 3000 # for the paper's p_pooled alone; `permutations: 0` turns that off
  background: select # quick, and enough for unrelated people; the default, all, suits families
  phenotypes: [trait001]

scan:
  genes: resources/example_genes.tsv # invented; with your own data, give real ones or none
  phenotypes: [trait001]

multilocus:
  genes: resources/example_genes.tsv
  phenotypes: [trait001]
