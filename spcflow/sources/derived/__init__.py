"""Adds derived fields to the batches of any source.

`expression` parses the text into the fixed set of `operations`. `pairing` finds which values of the inputs
belong together where they come one by one, `series` keeps the past that `diff`, `rate` and `lag` need, and
`deriver` puts the results into batches. `reading` wraps a source with all that, and keeps the state in its
cursor, so that it is committed together with the monitors'.
"""
