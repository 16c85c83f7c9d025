"""The kinds that see a path of stochastic approximation: `root` makes one, and `iterates` is sent one."""
