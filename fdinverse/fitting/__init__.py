"""A few point sources or dipoles, fitted freely in position and strength."""
