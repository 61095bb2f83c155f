# `format: path` and `format: paths` mark input files, which must exist before any job starts.
# `format: folders` marks named folders, whose Parquet files are inputs.
# `format: names` takes a list of phenotypes, or a file of them.
# For such a key, `examples` lists the words that it takes in place of a path.
$schema: "https://json-schema.org/draft/2020-12/schema"
description: The settings of one rlskat run.
type: object
additionalProperties: false
properties:
  analyses:
    description: What to run.
    type: array
    items: {type: string, enum: [heritability, cis, components, correlation, sets, meta, scan, lmm_sets, multilocus, multilocus_study, calibration, power]}
    minItems: 1
    uniqueItems: true
    default: [heritability]
  outdir:
    description: The folder for everything that the run writes.
    type: string
    minLength: 1
    default: results
  robust:
    description: >-
      How `p_robust` is made. `strict` also guards against a few carriers who differ in variance alone, and finds far less.
      See [which p-value to report](../docs/analyses.md#which-p-value-to-report).
    type: string
    enum: [ranks, strict]
    default: ranks
  seed:
    description: Seeds every simulation and permutation.
    type: integer
    minimum: 0
    default: 1
  shards:
    description: >-
      Jobs to split the tests into, or `auto` to go by the size of the input. It changes no result.
    type: [integer, string]
    minimum: 1
    pattern: ^auto$
    default: auto
  genotypes:
    description: A PLINK 1 or 2 prefix, or a VCF, BCF, BGEN or genotype table; a list for one a chromosome.
    type: array
    items: {type: string}
    uniqueItems: true
    default: []
  genotype_map:
    description: The chromosome and position of each SNP of a BIMBAM or GAPIT table, by its name.
    type: [string, "null"]
    format: path
    default: null
  genotype_ids:
    description: The samples, in order, of a BIMBAM or BGEN file; a `.fam` or `.sample` will do.
    type: [string, "null"]
    format: path
    default: null
  genotype_coding:
    description: >-
      How a table of markers is coded: `dosage` from 0 to 2, `centred` as -1, 0 and 1, or `inbred` with
      0 and 1 for the two homozygotes. `auto` stops where the values leave it open.
    type: string
    enum: [auto, dosage, centred, inbred]
    default: auto
  genome_build:
    description: >-
      The genotypes' build, such as `GRCh38` or `hg19`. It chooses in a manifest that has two, and
      refuses an annotation that names another.
    type: [string, "null"]
    default: null
  crosscheck:
    description: Recompute a sample of the heritability p-values with chiscore, and fail if they differ.
    type: boolean
    default: false
  crosscheck_python:
    description: A Python 3.9 that has chiscore. With `--sdm conda` the default is one.
    type: string
    default: python

  results:
    description: The tables of tests.
    type: object
    additionalProperties: false
    properties:
      max_p:
        description: >-
          Write only the rows with `p`, `p_robust`, `p_lrt` or `p_combined` at most this; in `components`, their phenotypes. The FDR, the counts, λ_GC and the
          figures still take all.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 1

  phenotypes:
    description: The traits to test.
    type: object
    additionalProperties: false
    properties:
      file:
        description: The table of phenotypes.
        type: [string, "null"]
        format: path
        default: null
      columns:
        description: The phenotypes to test, as a list or a file of names; empty for all.
        type: [array, string]
        format: names
        items: {type: string}
        default: []
      exclude:
        description: Phenotypes not to test, as a list or a file of names, such as cross-reactive probes. Each keeps its row.
        type: [array, string]
        format: names
        items: {type: string}
        default: []
      min_samples:
        description: Do not test a phenotype with fewer values than this.
        type: integer
        minimum: 0
        default: 0
      max_tied:
        description: >-
          Do not test a phenotype of which one value fills more than this share, such as a gene of
          mostly zeros. It holds for binary phenotypes too.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 1
      repeated:
        description: Whether an individual may have several rows, such as plots or visits.
        type: boolean
        default: false
      transform:
        description: >-
          `rank_normal` replaces each phenotype by the normal scores of its ranks. `rank_normal_residuals`
          ranks what the covariates leave of it, unless over 5% of its samples share one value.
        type: string
        enum: [none, rank_normal, rank_normal_residuals]
        default: none
      positions:
        description: A table of phenotype, chromosome and position, a GTF or an array's manifest. Its symbols label the results.
        type: [string, "null"]
        format: path
        default: null
      type:
        description: >-
          `auto` takes a column of 0/1 or 1/2 as binary, and stops at a column of 0, 1 and 2. `binary` reads
          that 0 as missing. `continuous` takes every number as a value.
        type: string
        enum: [auto, continuous, binary]
        default: auto
      case:
        description: >-
          The word that means a case, in a phenotype of two words; a list for several phenotypes. Unset,
          words such as `yes` and `case` do, or else the later in the alphabet.
        type: [string, array, "null"]
        items: {type: string}
        default: null
      prevalence:
        description: >-
          The share of cases in the population, for h² on the liability scale: one number, or one for
          each binary phenotype by name, as `{asthma: 0.08}`.
        type: [number, object, "null"]
        exclusiveMinimum: 0
        exclusiveMaximum: 1
        additionalProperties: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
        default: null
      missing_codes: &missing_codes
        description: >-
          Numbers that mean missing. Unset, -9, -99, -999 and so on do if they lie far below the
          other values, and stop the run if they could be values.
        type: [array, "null"]
        items: {type: number}
        default: null
      id_column: &id_column
        description: >-
          The column of sample IDs, by its name or its number from 1; two for FID and IID; or `header`
          where samples are columns. Unset, the one that matches, and the run stops if two do.
        type: array
        items: {type: string}
        maxItems: 2
        default: []
      id_map: &id_map
        description: A table of this file's sample ID, then the genotypes' IID (or FID and IID).
        type: [string, "null"]
        format: path
        default: null
      decimal: &decimal
        description: The decimal mark; `auto` stops where 1,234 could be read two ways.
        type: string
        enum: [auto, point, comma]
        default: auto

  covariates:
    description: Fixed effects. An intercept is always there.
    type: object
    additionalProperties: false
    properties:
      file:
        description: The table of covariates, or a list of them. Text columns become indicators.
        type: [string, array, "null"]
        items: {type: string}
        format: paths
        default: null
      columns:
        description: The covariates to use; empty for all. A sample that lacks one is dropped.
        type: array
        items: {type: string}
        default: []
      categorical:
        description: Columns that are categories although they hold numbers, such as a batch.
        type: array
        items: {type: string}
        default: []
      genotype_pcs:
        description: Principal components of the kernel's SNPs to add, for ancestry.
        type: integer
        minimum: 0
        default: 0
      phenotype_pcs:
        description: >-
          Principal components of all phenotypes to add, for batches and cell types. A phenotype's result
          then depends on the others.
        type: integer
        minimum: 0
        default: 0
      missing_codes: *missing_codes
      id_column: *id_column
      id_map: *id_map
      decimal: *decimal

  qc:
    description: Which samples and SNPs every analysis uses.
    type: object
    additionalProperties: false
    properties:
      keep_samples:
        description: A file of the only samples to use.
        type: [string, "null"]
        format: path
        default: null
      exclude_samples:
        description: A file of samples to drop.
        type: [string, "null"]
        format: path
        default: null
      keep_snps:
        description: A file of the only SNP IDs to use.
        type: [string, "null"]
        format: path
        default: null
      exclude_snps:
        description: A file of SNP IDs to drop.
        type: [string, "null"]
        format: path
        default: null
      exclude_regions:
        description: Regions to drop, as a list such as `["6:25000000-35000000"]` or a file of ranges.
        type: [array, string]
        items: {type: string}
        format: path
        default: []
      sample_missing:
        description: Drop a sample that misses more than this share of calls. Samples go first.
        type: number
        minimum: 0
        maximum: 1
        default: 0.1
      snp_missing:
        description: Drop a SNP that misses more than this share of calls.
        type: number
        minimum: 0
        maximum: 1
        default: 0.1
      maf:
        description: Drop a SNP with a lower minor allele frequency. One with no variance always goes.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0
      hwe:
        description: Drop a SNP with a lower exact Hardy-Weinberg p-value. 0 is off, as inbred lines need.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      differential_missing:
        description: >-
          Drop a SNP with a lower p-value for missingness in cases against controls (Fisher's exact
          test). 0 is off.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      control_frequency:
        description: >-
          Drop a SNP with a lower p-value for allele frequency in one control group against the other
          (chi-square). 0 is off.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      groups:
        description: Who is a case or a control, for the two filters above.
        type: object
        additionalProperties: false
        properties:
          file:
            description: A table with each sample's group. Unset, the phenotype column of the `.fam`.
            type: [string, "null"]
            format: path
            default: null
          column:
            description: The column of that table; unset, the first.
            type: [string, "null"]
            default: null
          cases:
            description: The groups that are cases.
            type: array
            items: {type: string}
            minItems: 1
            default: ["2"]
          controls:
            description: The groups that are controls; two for `control_frequency`.
            type: array
            items: {type: string}
            minItems: 1
            uniqueItems: true
            default: ["1"]
      relatedness:
        description: Drop one of each pair whose relatedness is above this (siblings have 0.5).
        type: [number, "null"]
        exclusiveMinimum: 0
        default: null
      plink_sex_codes:
        description: >-
          Whether chromosomes 23 to 26 are X, Y, XY and MT, as in PLINK's human data. Unset, they are
          autosomes, with a warning.
        type: [boolean, "null"]
        default: null

  kernel:
    description: The kernel of `heritability`, `components`, `correlation` and the simulations. Its SNPs also make the mixed models' backgrounds and the genotypes' principal components.
    type: object
    additionalProperties: false
    properties:
      method:
        description: >-
          `matrix_free` works from passes over the genotypes, with no n × n matrix: for `heritability`, the backgrounds
          of `scan` and `sets`, and `components` with one kernel. `auto` takes it where `dense` would need over 20 GB.
        type: string
        enum: [auto, dense, matrix_free]
        default: auto
      genotypes:
        description: >-
          Other genotypes than those tested to make kernels, backgrounds and principal components from,
          such as an array's beside exomes. The samples in both are analysed.
        type: array
        items: {type: string}
        uniqueItems: true
        default: []
      pedigree:
        description: A table of individual, father and mother, or a `.fam`. Its kernel is named `pedigree`.
        type: [string, "null"]
        format: path
        default: null
      type:
        description: "`linear` is ZWZ'; `ibs` is identity by state."
        type: string
        enum: [linear, ibs]
        default: linear
      scaling:
        description: "`unit` gives each SNP variance 1, as GEMMA; `hwe` divides by sqrt(2f(1-f)), as PLINK."
        type: string
        enum: [unit, hwe]
        default: unit
      maf:
        description: Leave SNPs with a lower minor allele frequency out of the kernel.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.01
      exclude_chromosomes:
        description: Chromosomes to leave out of the kernel.
        type: array
        items: {type: string}
        default: [X, "Y", XY, MT]
      weights:
        description: A file of SNP ID and weight, the diagonal of W. SNPs that it lacks are left out.
        type: [string, "null"]
        format: path
        default: null
      precision:
        description: "`single` multiplies blocks in float32 and sums them in float64, for speed."
        type: string
        enum: [double, single]
        default: double
      missing:
        description: >-
          `mean` puts a missing call at its SNP's mean. `pairwise` divides each pair's sum by the SNPs
          called in both, as GCTA; use it where call rates differ between groups.
        type: string
        enum: [mean, pairwise]
        default: mean
      leave_out_cis:
        description: >-
          Test each phenotype against the kernel of all chromosomes but its own. Needs
          `phenotypes.positions`.
        type: boolean
        default: false
      by_chromosome:
        description: One kernel for each chromosome, in place of the genome's.
        type: boolean
        default: false
      by_maf:
        description: MAF limits, such as `[0.05, 0.2]`; one kernel for each stratum, in place of the genome's. `components` also gives their total.
        type: array
        items: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 0.5}
        default: []
      by_ld:
        description: The number of equal groups by LD score that each of those strata, or the genome, is split into.
        type: integer
        minimum: 1
        maximum: 10
        default: 1
      snp_lists:
        description: Files of SNP IDs; one kernel for each, in place of the genome's.
        type: array
        items: {type: string}
        format: paths
        default: []
      file:
        description: Your own kernel, or a list of them, in place of one from genotypes.
        type: array
        items: {type: string}
        format: paths
        default: []
      distances:
        description: A distance matrix, or a list of them, to make kernels from.
        type: array
        items: {type: string}
        format: paths
        default: []
      ids:
        description: The samples, in order, of a matrix that has no IDs (GEMMA, `.npy`, `.mtx`); a `.fam` will do.
        type: [string, "null"]
        format: path
        default: null
      write_grm:
        description: Also write the kernel under `kernels/` in GCTA's binary format.
        type: boolean
        default: false
      jobs:
        description: Jobs to split the sum over SNPs into, or `auto` to go by its size.
        type: [integer, string]
        minimum: 1
        pattern: ^auto$
        default: auto
      normalize:
        description: >-
          Whether h² refers to the kernel rescaled to a mean centred diagonal of 1. Unset, it does for
          distances, and for any kernel whose mean is outside 0.8 to 1.25.
        type: [boolean, "null"]
        default: null

  heritability:
    description: The permutation check of the heritability analysis.
    type: object
    additionalProperties: false
    properties:
      permute_top:
        description: How many of the smallest p-values to check by permutation.
        type: integer
        minimum: 0
        default: 0
      permutations:
        description: The most permutations for one check; it stops early when p is large.
        type: integer
        minimum: 19
        default: 9999

  calibration:
    description: Type I error on your kernel (the first, if there are several).
    type: object
    additionalProperties: false
    properties:
      replicates:
        description: Null phenotypes to simulate.
        type: integer
        minimum: 10
        default: 10000

  power:
    description: Power on your kernel (the first, if there are several).
    type: object
    additionalProperties: false
    properties:
      replicates:
        description: Phenotypes to simulate at each h².
        type: integer
        minimum: 10
        default: 10000
      h2:
        description: The true heritabilities.
        type: array
        items: {type: number, minimum: 0, maximum: 1}
        minItems: 1
        uniqueItems: true
        default: [0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
      level:
        description: The p-value that counts as a find.
        type: number
        exclusiveMinimum: 0
        exclusiveMaximum: 0.5
        default: 0.05

  sets:
    description: The SNP sets, and how the analysis `sets` tests them.
    type: object
    additionalProperties: false
    properties:
      file:
        description: The file that defines the sets.
        type: [string, "null"]
        format: path
        default: null
      format:
        description: Its layout; `auto` goes by its name and content.
        type: string
        enum: [auto, setid, fastlmm, regenie, saige, glist, ucsc, magma, gmt]
        default: auto
      genes:
        description: Gene ranges or a GTF, for a GMT file of pathways.
        type: [string, "null"]
        format: path
        default: null
      padding:
        description: Base pairs to add at both ends of each range.
        type: integer
        minimum: 0
        default: 0
      annotations:
        description: regenie's annotation file.
        type: [string, "null"]
        format: path
        default: null
      masks:
        description: >-
          regenie's mask file, or a list such as `[lof, "lof;missense"]`. Each set is tested once a mask.
        type: [array, string]
        items: {type: string}
        format: path
        default: []
      windows:
        description: Sliding windows, in place of a file.
        type: object
        additionalProperties: false
        properties:
          size:
            description: The length of a window.
            type: [number, "null"]
            exclusiveMinimum: 0
            default: null
          step:
            description: From one window's start to the next; unset, the size.
            type: [number, "null"]
            exclusiveMinimum: 0
            default: null
          unit:
            description: The unit of both.
            type: string
            enum: [bp, cm, snps]
            default: bp
      scaling:
        description: "`unit` standardises each SNP, as RL-SKAT; `none` keeps allele counts, as R SKAT."
        type: string
        enum: [unit, none]
        default: unit
      weights:
        description: >-
          The factor on each SNP's column: `uniform`, `beta` for Beta(MAF; 1, 25), `listed` for those in
          a SAIGE or regenie file, or a file of SNP ID and weight.
        type: string
        format: path
        examples: [uniform, beta, listed]
        default: uniform
      min_maf:
        description: Use only SNPs with at least this minor allele frequency.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0
      max_maf:
        description: Use only SNPs with at most this minor allele frequency; a list tests each in turn.
        type: array
        items: {type: number, exclusiveMinimum: 0, maximum: 0.5}
        minItems: 1
        uniqueItems: true
        default: [0.5]
      condition:
        description: SNPs to add to the covariates, as a list of IDs or a file.
        type: [array, string]
        items: {type: string}
        format: path
        default: []
      tests:
        description: The tests to run.
        type: array
        items: {type: string, enum: [skat, burden, skato, omnibus]}
        minItems: 1
        uniqueItems: true
        default: [skat]
      coding: &coding
        description: >-
          How the minor allele acts: by its count, from one copy on, or only with two. A burden then
          counts people with one, or with two, minor alleles in the set.
        type: string
        enum: [additive, dominant, recessive]
        default: additive
      background:
        <<: &background
          type: string
          format: path
          examples: [all, genome, loco, select, kernel, components, none]
        description: A mixed model for relatives and ancestry, with the choices of `lmm_sets`.
        default: none
      interaction: &interaction
        description: A covariate, such as sex. Also test whether each effect differs with it, into `interaction.tsv`.
        type: [string, "null"]
        default: null
      write_scores:
        description: Also write each phenotype's scores into `sets/scores/`, for `meta`.
        type: boolean
        default: false
      phenotypes: &some_phenotypes
        description: Limit this analysis to some of `phenotypes.columns`, as a list or a file of names; empty for all.
        type: [array, string]
        format: names
        items: {type: string}
        default: []

  lmm_sets:
    description: FaST-LMM-Set, on the sets of the section above.
    type: object
    additionalProperties: false
    properties:
      background: &mixed
        <<: *background
        description: >-
          What corrects for relatives and ancestry: `all` SNPs, the `genome` without the tested chromosome (or `loco`),
          SNPs to `select` from the data, your own `kernel`, those of `components`, `none`, or a file of SNP IDs.
        default: all
      exclusion_cm:
        description: Tested SNPs, and those within this distance, leave the background. `null` is off.
        type: [number, "null"]
        minimum: 0
        default: 2
      cm_per_mb:
        description: The rate that turns positions into cM where the genotypes have no genetic map.
        type: number
        exclusiveMinimum: 0
        default: 1
      permutations:
        description: Permutations of each set, for `p_pooled` alone. 0 is off, and far quicker.
        type: integer
        minimum: 0
        default: 10
      null_statistics:
        description: With few sets, permute more often, until there are this many statistics to fit.
        type: integer
        minimum: 0
        default: 10000
      phenotypes: *some_phenotypes

  meta:
    description: Set tests across cohorts. Its masks, weights, cut-offs, tests and phenotypes are those of `sets`.
    type: object
    additionalProperties: false
    properties:
      cohorts:
        description: "Each cohort's name and its folder of scores, as `{north: north/sets/scores}`."
        type: object
        additionalProperties: {type: string}
        format: folders
        default: {}

  scan:
    description: Single-SNP association, by linear regression and in the mixed model.
    type: object
    additionalProperties: false
    properties:
      background: *mixed
      coding:
        <<: *coding
        description: "How the minor allele acts: by its count, from one copy on, or only with two."
      interaction: *interaction
      genes:
        description: Gene ranges or a GTF, to draw under the strongest loci.
        type: [string, "null"]
        format: path
        default: null
      ssf:
        description: Also write a GWAS-SSF file for each phenotype, for LDSC, coloc and the GWAS Catalog.
        type: boolean
        default: false
      min_mac:
        description: Do not test a SNP with fewer minor alleles among a trait's own samples.
        type: number
        minimum: 0
        default: 0
      phenotypes: *some_phenotypes

  cis:
    description: Each gene or site against the SNPs near it. It needs `phenotypes.positions`, or a `.bed` of phenotypes.
    type: object
    additionalProperties: false
    properties:
      window:
        description: SNPs this many base pairs from the phenotype's position, or nearer, are its window.
        type: integer
        minimum: 0
        default: 500000
      span:
        description: Measure from the gene's start and end, and not from its position.
        type: boolean
        default: false
      maf:
        description: Leave SNPs with a lower minor allele frequency out of the windows.
        type: number
        minimum: 0
        maximum: 0.5
        default: 0.01
      background:
        <<: *background
        description: A second kernel, for relatives and for the trans share; the choices of `lmm_sets`.
        default: none
      write_weights:
        description: Also write each gene's prediction weights for `plink2 --score`, and give their cross-validated r².
        type: boolean
        default: false
      phenotypes: *some_phenotypes

  components:
    description: Several kernels fitted together, each tested given the others.
    type: object
    additionalProperties: false
    properties:
      kernels:
        description: >-
          Empty, those of the `kernel` section. Or a list of their names, `kernel` for all of them, `genome`,
          `dominance`, a column such as `cage`, and any of these times a column: `genome*sex`, `genome*sex=F`.
        type: array
        items: {type: string}
        default: []
      file:
        description: A table with those columns. The covariates' files are looked in next.
        type: [string, "null"]
        format: path
        default: null
      predict:
        description: Also give each sample's genetic value, the markers' effects, and how well they predict.
        type: boolean
        default: false
      leave_out:
        description: A column, such as the family or `FID`, whose whole groups are also left out to judge the predictions.
        type: [string, "null"]
        default: null
      phenotypes: *some_phenotypes

  correlation:
    description: The genetic correlation of pairs of phenotypes.
    type: object
    additionalProperties: false
    properties:
      phenotypes:
        <<: *some_phenotypes
        description: All pairs of these are fitted, given as a list or a file of names; empty for all.
      against:
        <<: *some_phenotypes
        description: If given, each of `phenotypes` is paired with each of these instead.

  multilocus:
    description: pKWmEB. The covariates are its structure, and `kernel.file` its kinship if given.
    type: object
    additionalProperties: false
    properties:
      method:
        description: >-
          `kwmeb` leaves out the polygenic control; `kwsbc` is the rank scan alone, with Bonferroni.
        type: string
        enum: [pkwmeb, kwmeb, kwsbc]
        default: pkwmeb
      match_mrmlm:
        description: Reproduce R's mrMLM, whose QTNs change with the trait's unit and offset.
        type: boolean
        default: false
      principal_components:
        description: Principal components of the kinship to correct for, beside the covariates.
        type: integer
        minimum: 0
        default: 0
      permutations:
        description: >-
          The most permutations of a trait, for `p_genome`; with any, `r2_cv` is given too. `auto` is 99,
          but skips either where all traits could take over an hour on one core. 0 is off.
        type: [integer, string]
        minimum: 0
        pattern: ^auto$
        default: auto
      genes:
        description: Gene ranges or a GTF, to name the genes near each QTN.
        type: [string, "null"]
        format: path
        default: null
      gene_distance:
        description: How near, in base pairs.
        type: integer
        minimum: 0
        default: 20000
      phenotypes: *some_phenotypes

  multilocus_study:
    description: The pKWmEB paper's five simulation experiments, on your genotypes.
    type: object
    additionalProperties: false
    properties:
      replicates:
        description: Simulated traits in each experiment.
        type: integer
        minimum: 1
        default: 200
      qtns:
        description: The six causal SNPs; empty to spread them over the map at a frequency near 0.3.
        type: array
        items: {type: string}
        default: []

  simulate:
    description: Simulate the input files under `outdir/simulated`, in place of reading yours.
    type: [object, "null"]
    additionalProperties: false
    default: null
    properties:
      samples:
        description: People in the cohort.
        type: integer
        minimum: 20
        default: 1200
      snps:
        description: SNPs, spread over 22 chromosomes.
        type: integer
        minimum: 100
        default: 30000
      phenotypes:
        description: Phenotypes, each with a place on the genome.
        type: integer
        minimum: 1
        default: 400
      heritable:
        description: The share of phenotypes with h² between 0.1 and 0.9; the others have none.
        type: number
        minimum: 0
        maximum: 1
        default: 0.25
      oligogenic:
        description: How many of the first phenotypes also have three loci of 4% of the variance each.
        type: integer
        minimum: 0
        default: 0
      cis:
        description: The share of phenotypes that also get 2% to 30% of their variance from SNPs near their place.
        type: number
        minimum: 0
        maximum: 1
        default: 0
      incomplete:
        description: The share of phenotypes that miss up to ten values.
        type: number
        minimum: 0
        maximum: 1
        default: 0.1
      chromosome:
        description: Put every phenotype on this chromosome; unset, they cover the genome.
        type: [integer, "null"]
        minimum: 1
        maximum: 22
        default: null
      format:
        description: "`tsv` has a sample a row; `parquet` a phenotype a row, and is streamed."
        type: string
        enum: [tsv, parquet]
        default: tsv
      ld:
        description: The chance that an allele follows its block's haplotype.
        type: number
        minimum: 0
        maximum: 1
        default: 0.8
      ld_block:
        description: SNPs in a block of linkage disequilibrium.
        type: integer
        minimum: 1
        default: 10
      structure:
        description: F_ST between three populations of equal size.
        type: number
        minimum: 0
        maximum: 0.3
        default: 0
      relatives:
        description: Pairs of parent and child.
        type: integer
        minimum: 0
        default: 0
      missing_calls:
        description: The usual share of missing calls. Unless it is 0, a few samples and SNPs also fail QC.
        type: number
        minimum: 0
        maximum: 0.03
        default: 0.005
      prevalence:
        description: >-
          Makes it a case-control study of a disease this common. A third of the people are drawn as
          cases, and they miss more calls. The first phenotype is `disease`.
        type: [number, "null"]
        exclusiveMinimum: 0
        exclusiveMaximum: 1
        default: null
      liability_h2:
        description: That disease's h² on the liability scale.
        type: number
        minimum: 0
        maximum: 0.9
        default: 0.3
      scale:
        description: Shrinks samples, SNPs and phenotypes by this factor, keeping the kernel's spectrum alike.
        type: number
        exclusiveMinimum: 0
        maximum: 1
        default: 1
