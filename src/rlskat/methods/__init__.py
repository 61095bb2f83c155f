"""The statistical methods: arrays in, arrays or frames out."""
