"""What the workflow must know before and around its jobs. Nothing here loads NumPy."""
