# Runs the example. README.md in this folder describes every key.

analyses: [heritability, sets, lmm_sets, scan, multilocus]
outdir: results
seed: 1

# The example's data are simulated. To analyse your own, delete this section and fill in the three
# keys below it.
simulate:
  samples: 1200
  snps: 30000
  phenotypes: 400
  oligogenic: 3 # the first three phenotypes also have a few strong loci

# genotypes: data/cohort      # the prefix of a .bed, .bim and .fam
# phenotypes:
#   file: data/phenotypes.tsv # FID, IID, then one column a phenotype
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
  permute_top: 10 # check the strongest hits without assuming normal phenotypes

sets:
  windows: {size: 5000000} # base pairs; or give genes or SNP lists as `file`
  tests: [skat, burden, skato, omnibus]
  phenotypes: [trait001, trait002, trait003] # empty: all

lmm_sets:
  background: select # quick, and enough for unrelated people; the default, all, suits families
  phenotypes: [trait001]

scan:
  phenotypes: [trait001]

multilocus:
  phenotypes: [trait001]
