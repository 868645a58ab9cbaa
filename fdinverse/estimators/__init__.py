"""The estimators, each of which gives a solution's interval and an indicator for each cell."""
