"""Stage three of reading: resampling timed values into whole days of equal periods."""
