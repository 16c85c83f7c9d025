"""From a covariance to intervals, p-values and regions. `result` has the formula of every width."""
