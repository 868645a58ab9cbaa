"""What a run returns. Each finding knows its own numbers, tables and sentences."""
