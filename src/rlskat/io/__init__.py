"""Users' files to aligned arrays, and results to tables."""
