"""The limits on a survey's size, which its readers check before Firedrake is loaded."""

MOST_STATIONS, MOST_ROWS = 1_000, 200_000
