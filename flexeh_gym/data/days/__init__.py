"""The third stage: from values over intervals to whole days of equal periods."""
