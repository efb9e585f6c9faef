"""What a member pays to clear its position, and what it would pay bilaterally."""
