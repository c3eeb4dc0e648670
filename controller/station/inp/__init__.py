"""EPANET input files: opening them, and turning them into a station's pipework."""
