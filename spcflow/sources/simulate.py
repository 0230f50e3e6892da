"""Samples of a simulated process."""
