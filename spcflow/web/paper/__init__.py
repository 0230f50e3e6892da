"""Charts and the report with no browser. Every module here imports matplotlib, which is the extra `plot`."""
