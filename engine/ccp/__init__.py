"""A clearing house and its members, who hold one swap: the model behind `xva ccp`."""
