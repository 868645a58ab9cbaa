"""The discrete inverse problem on one mesh: a forward map and a penalty, for any alpha."""
