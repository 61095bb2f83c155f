"""The one-page report: tables and figures in, HTML out."""
