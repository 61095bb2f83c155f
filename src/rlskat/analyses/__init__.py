"""One folder an analysis. Each `declaration.py` is read in planning, and loads no NumPy."""
