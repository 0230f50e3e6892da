"""Beyond alarms: capability, feedback adjustment, variable intervals and economic design."""
