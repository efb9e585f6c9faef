"""Options on FX rates and on assets. Each is a right to exchange two lognormal legs."""
