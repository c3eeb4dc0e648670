"""Schedules for the pumps of a whole EPANET model, with EPANET as the plant."""
