"""The book as it would stand had every event been posted on time, and none in error."""
