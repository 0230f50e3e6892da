"""Monitors with `joint: true`, whose samples are rows of many tags.

`routing` picks a monitor's cells out of a batch, and `aligning` makes rows of those that came apart. From
there a row is ordered, counted and buffered as any sample is, with its tags in the column `cells`. `bank`
scores it, `alarms` names the tags behind a signal, and `health` notices tags that have died or stuck.
`history` is what an adapting one learns from. `group` holds them together.
"""
