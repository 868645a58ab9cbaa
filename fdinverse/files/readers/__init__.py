"""Users' tables and images, however they were saved."""
