"""Mixed models with a background kernel: set tests and single-SNP scans."""
