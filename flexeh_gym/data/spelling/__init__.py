"""Parsers of numbers, time stamps, zones, units and keywords, which all stages use."""
