"""The plan layer: it asks for plans, and follows them while they hold. It makes none itself."""
