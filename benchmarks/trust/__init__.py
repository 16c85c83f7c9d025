"""Do 95% intervals cover 95% of the time on hard data, at a fixed n and at the stop?"""
