"""Tests of spcflow."""
