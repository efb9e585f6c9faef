"""Options on rates. Under one-factor Hull-White each is an option on a portfolio of bonds."""
