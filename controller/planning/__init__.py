"""The planner of a station: from the cycle's request to a plan, by the twin."""
