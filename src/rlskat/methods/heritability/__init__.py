"""One kernel against many phenotypes: arrays in, frames out."""
