# How to read each figure, by analysis and file name.
heritability:
  qq: >-
    Each test's p-value against what chance alone would give. Points in the grey band look like
    noise, and points above it are evidence of heritability. Where classic SKAT lies below the exact
    test, it would have missed real signal.
  histograms: >-
    How many tests reach each strength of evidence, by both methods. The counts are on a log scale,
    and the last bar holds every p-value of 1e-8 or less.
  spectrum: >-
    The kernel's eigenvalues after the covariates. The flatter the curve, the less related the
    samples are, and the further classic SKAT is from the exact test.
  h2: >-
    The REML estimates of heritability. Estimates of phenotypes that do not pass the FDR are mostly
    sampling noise; read each with its interval.
  h2_vs_p: >-
    Evidence against estimate. Points off the main curve have many missing values, or owe their
    p-value to a few samples.
  manhattan: >-
    Evidence of heritability at each phenotype's own place on the genome. Points above the dashed
    line pass the Bonferroni threshold.
sets:
  qq: >-
    Each set's p-value against what chance alone would give. Most points should lie in the grey
    band. If the whole curve rises above it, suspect relatives or ancestry, and use lmm_sets.
  histograms: >-
    How many tests reach each strength of evidence. The counts are on a log scale, and the last bar
    holds every p-value of 1e-8 or less.
  manhattan: >-
    Each set at the middle of its SNPs; sets on several chromosomes are not drawn. Points above the
    dashed line pass the Bonferroni threshold over all sets and phenotypes.
lmm_sets:
  qq: >-
    The sets' p-values against chance, with and without the background. If relatives or ancestry
    confound the data, the uncorrected points rise above the band from the start, and the corrected
    ones stay in it but for real hits. The flat start is the sets with a statistic of 0.
  null_fit: >-
    The null distribution that turns statistics into p-values, for the first phenotypes. The fitted
    line should follow the permuted sets at the right, where p is small.
  manhattan: >-
    Each set at the middle of its SNPs, corrected for the background. Points above the dashed line
    pass the Bonferroni threshold over all sets and phenotypes.
scan:
  qq: >-
    Each SNP's p-value against chance. Linear regression above the mixed model along the whole curve
    is the mark of confounding that the background has removed.
  manhattan: >-
    Each SNP in the mixed model. Points above the dashed line pass the Bonferroni threshold over all
    SNPs and phenotypes.
multilocus:
  manhattan: >-
    The rank scan (points, left axis) only proposes SNPs. The QTNs (diamonds, right axis) are those
    that keep a LOD above 3 when fitted together, so one can stand where the scan is low. The first
    traits are shown; the folder multilocus/traits has more.
  qq: >-
    The scan's p-values against chance, for the first traits. A curve above the band from the start
    means structure that the kinship did not remove.
multilocus_study:
  power: >-
    How often each method finds each simulated QTN, or a SNP within 1 kb of it, in each experiment.
  mse: >-
    The mean squared error of each QTN's estimated effect, over the replicates that found it.
  false_positives: >-
    The share of the SNPs without an effect that each method reports. SNPs in LD with a QTN count as
    false, which weighs on the single-SNP methods.
