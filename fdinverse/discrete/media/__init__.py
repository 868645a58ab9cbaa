"""A coefficient as the unknown: its forms, its experiments, and their linearisation."""
