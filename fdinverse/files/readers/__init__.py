"""Users' tables, however they were saved."""
