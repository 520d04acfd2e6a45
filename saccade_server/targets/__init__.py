"""What to look for: population-coded targets, the live lock and the pattern recogniser."""
