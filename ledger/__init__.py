"""Events, posting rules, accounts, the dividend policy and the store."""
