"""Which samples and SNPs are analysed, and why the others are not."""
