"""Samples in, events out: no clock, no files and no database. `Station` is the way in."""
