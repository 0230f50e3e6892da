"""Monitors with `joint: true`, whose samples are rows of many tags.

`routing` picks a monitor's cells out of a batch, and `aligning` makes rows of those that came apart. From
there a row is ordered, counted and buffered as any sample is, with its tags in the column `cells`. `bank`
scores it, `alarms` follows its signals, `contributors` names the tags behind them, and `health` notices tags
that have died or stuck. `group` holds them together, and `adapting` refits from a `history`.
"""
