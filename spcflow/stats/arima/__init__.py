"""Estimates an ARIMA process from a series, which may have gaps.

`screening` gives quick least-squares estimates, from which `estimation` maximises the exact `likelihood`.
For that, `optimiser` follows the `deviance` down its `gradient`.
`selection` chooses the order by BIC, and `outliers` finds special causes under a fitted process. The result
is a `Process`, which the built-in models turn into their options.
"""
