"""From a monitor's spec and baseline to a fitted model and a chart with limits."""
