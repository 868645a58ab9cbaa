"""The functions that a user calls. Each prepares a problem, and hands it to the studies."""
