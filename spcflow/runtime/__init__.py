"""Runs monitors: a replay that keeps nothing, or a daemon with its store and its sinks' queues."""
