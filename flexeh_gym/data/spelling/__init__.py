"""What a piece of text means: numbers, stamps, zones, units and words. All stages use it."""
