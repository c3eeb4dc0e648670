"""A simulated run against a baseline: conventional control, or a recorded log."""
