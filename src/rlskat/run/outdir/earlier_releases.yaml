# The files that releases 0.1 and 0.2 wrote under outdir, without a record.
# A later file is added only if every run of its analysis writes it, so that lost records stop no run.

# Tables, by their first columns.
tables:
  calibration/results.tsv: replicate statistic p neg_log10_p p_skat
  calibration/summary.tsv: kernel method level tests rate
  cis/results.tsv: phenotype chromosome position n snps
  cis/summary.tsv: &summary method tests nominal bonferroni_threshold
  components/groups.tsv: phenotype group kernel n variance
  components/kernels.tsv: kernel snps groups h2_unit
  components/results.tsv: phenotype kernel n variance share
  components/summary.tsv: *summary
  covariates/genotype_pcs.tsv: FID IID genotype_pc1
  covariates/genotype_variance.tsv: component share used
  covariates/phenotype_pcs.tsv: FID IID phenotype_pc1
  covariates/phenotype_variance.tsv: component share used
  crosscheck/results.tsv: phenotype kernel column rlskat chiscore
  heritability/kernels.tsv: kernel n covariates snps k
  heritability/results.tsv: phenotype kernel n k q
  heritability/summary.tsv: *summary
  hits.tsv: analysis phenotype tested estimate p_report
  inputs.tsv: file read_as
  lmm_sets/null_fit.tsv: phenotype model statistics nonzero fitted
  lmm_sets/results.tsv: phenotype set mask max_maf n
  lmm_sets/selected_snps.tsv: phenotype snp chromosome position
  lmm_sets/set_size.tsv: phenotype model sets correlation p
  lmm_sets/summary.tsv: *summary
  multilocus/qtns.tsv: phenotype snp chromosome position effect_allele
  multilocus/results.tsv: phenotype n lambda passed model
  multilocus/scan.tsv: phenotype snp chromosome position p
  multilocus_study/results.tsv: experiment method snp h2 power
  multilocus_study/summary.tsv: experiment method replicates power mse
  power/results.tsv: kernel h2 method replicates power
  qc/counts.tsv: unit step dropped remaining
  qc/kernel_counts.tsv: unit step dropped remaining
  qc/kernel_snps.tsv: snp chromosome position reason value
  qc/samples.tsv: FID IID reason value
  qc/snps.tsv: snp chromosome position reason value
  scan/inflation.tsv: phenotype n snps lambda_gc lambda_gc_linear
  scan/results.tsv: phenotype snp chromosome position effect_allele
  scan/summary.tsv: *summary
  sets/results.tsv: phenotype set mask max_maf test
  sets/sets.tsv: set mask max_maf listed found
  sets/summary.tsv: test method tests nominal bonferroni_threshold

# Figures, each a PNG and a PDF from Matplotlib.
figures:
  calibration: qq
  cis: cis_vs_trans h2 manhattan qq
  components: shares sizes
  covariates: genotype_scree phenotype_scree
  heritability: h2 h2_vs_p histograms manhattan qq spectrum
  lmm_sets: manhattan null_fit qq
  multilocus: manhattan qq
  multilocus_study: false_positives mse power
  power: power
  scan: manhattan qq regions
  sets: histograms manhattan qq

# Other files. Each `has` a pattern in its first bytes, lies `beside` one of some files, or is
# `named` in one of them. Those `together` are one output, which is their folder.
others:
  run.json: {has: '^\{\s*"versions": \{\s*"rlskat"'}
  report.html: {has: '<title>rlskat report'}
  warnings.txt: {beside: [logs/report.log, inputs.tsv]}
  cis/results.parquet: {has: ^PAR1, beside: [logs/cis/aggregate.log, cis/summary.tsv]}
  components/results.parquet: {has: ^PAR1, beside: [logs/components/aggregate.log, components/summary.tsv]}
  heritability/results.parquet: {has: ^PAR1, beside: [logs/heritability/aggregate.log, heritability/summary.tsv]}
  lmm_sets/results.parquet: {has: ^PAR1, beside: [logs/lmm_sets/aggregate.log, lmm_sets/summary.tsv]}
  scan/results.parquet: {has: ^PAR1, beside: [logs/scan/aggregate.log, scan/summary.tsv]}
  sets/results.parquet: {has: ^PAR1, beside: [logs/sets/aggregate.log, sets/summary.tsv]}
  scan/ssf/*.tsv.gz:
    together: true
    has: '^chromosome\tbase_pair_location\t.*\tp_value\tn\tsnp\s'
  multilocus/traits/*.png:
    together: true
    has: Matplotlib
    named: [multilocus/results.tsv, multilocus/scan.tsv]
  kernels/genome.grm.*: &grm {together: true, beside: [logs/export_grms.log, kernels/.snakemake_timestamp]}
  kernels/chr*.grm.*: *grm
  kernels/*.grm.*: {<<: *grm, named: [work/kernel/meta.json, heritability/kernels.tsv, qc/kernel_counts.tsv]}
  simulated/cohort.bed: &simulated {beside: [logs/simulate.log, simulated/groups.tsv]}
  simulated/cohort.bim: {has: '^1\tsnp1\t'}
  simulated/cohort.fam: {has: '^sim000001 '}
  simulated/covariates.tsv: {has: '\nsim000001\t'}
  simulated/groups.tsv: {has: '\nsim000001\t'}
  simulated/phenotypes.tsv: {has: '^FID\tIID\t(trait0*1|disease)\b'}
  simulated/phenotypes.parquet: *simulated
  simulated/positions.tsv: {has: '^phenotype\tchromosome\tposition\tpolygenic_h2'}
  work/phenotyped.json: {}
  work/crosscheck.json: {}
  work/findings.txt: {}
  work/warnings/**/*.txt: {}
  work/background/*/kernels.txt: {}
  work/background/*/warnings/*.txt: {}
  work/*/*/snps.tsv: {has: '^snp\tchromosome\tposition\treason'}
  work/*/*/counts.tsv: {has: '^unit\tstep\tdropped'}
