"""`halfwidth.run`: call a simulation until a rule is met."""
