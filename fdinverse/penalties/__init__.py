"""The discrete cost, and a file for each penalty: its value, its program and its dual bound."""
