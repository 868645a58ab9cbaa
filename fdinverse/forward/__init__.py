"""Forward maps, which take the unknown to the data that it predicts, with their derivatives."""
