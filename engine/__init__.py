"""Numbers in, numbers out: market, products, simulation and XVA."""
