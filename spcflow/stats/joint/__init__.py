"""Statistics of several tags together.

`readings` tells new readings from held ones. `filter` forecasts and whitens each row, and bridges missing
cells. `cleaning`, `selection` and `estimation` fit the sparse vector autoregression. `channels` turns
smoothed series into normal scores, `attribution` names the tags behind a signal, and `simulation` draws rows.
"""
