"""One module a workflow stage: files in, files out."""
