"""From a monitor's history to one description of its control chart, which a browser and matplotlib both draw.

The history holds samples and scores, but no limits. So `periods` finds the design that was in force at each
sample, `points` makes that design's points again, and `panels` has its charts say what they plot. Signals are
never worked out again: they are the monitor's own. `description` thins it all to lines, marks and labels.
"""
