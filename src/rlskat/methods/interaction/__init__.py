"""Tests of genotypes times an environment, given the main effects of both.

The products G∘E are a set like any other. What is new is their null model, which also has the
variants' main effects, the covariates' products with E, and a curve in a continuous E.
"""
