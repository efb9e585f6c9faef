"""What each client owes, and the reserves against it, along the paths."""
