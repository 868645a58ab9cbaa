"""The discrete problems in time, with a file for each kind of unknown."""
