"""The ways in: the command line and file import."""
