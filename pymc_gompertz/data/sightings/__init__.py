"""Lists of sightings, whose zeros come from the visits that were made. Internal."""
