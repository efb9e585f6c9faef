"""Multivariate shortfall: the least total Σm for which E ℓ(X − m) ≤ 0, and its split."""
