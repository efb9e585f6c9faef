"""`xva ccp`: a clearing house seen whole, from one file and with no book."""
