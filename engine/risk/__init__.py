"""How the figures answer to a move of the market or the model, and to a default."""
