"""What the user states. Nothing here knows how it is solved."""
