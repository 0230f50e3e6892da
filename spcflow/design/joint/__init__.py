"""The design of a joint monitor: `pipeline` fits its model, `limits` finds its limit, and `detection` its
delays. `refit` does the first two again for a monitor that adapts.
"""
