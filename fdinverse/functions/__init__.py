"""The functions that users give: their values anywhere, and bounds on them."""
