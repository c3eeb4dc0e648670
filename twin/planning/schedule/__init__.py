"""When to run which machines, for the least cost. One search serves every kind of plant."""
