"""pKWmEB, the multi-locus association method of Ren et al. (2018): arrays in, frames out."""
