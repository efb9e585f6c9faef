"""The books under given shocks, posted by the usual rules and recorded nowhere."""
