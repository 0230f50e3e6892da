"""Contracts and plain types that every other layer shares."""
