"""Tests of SNP sets in unrelated samples: arrays in, frames out."""
