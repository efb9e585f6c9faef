"""Credit default swaps, and the names on which they are written."""
