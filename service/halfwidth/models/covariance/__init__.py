"""From a cell's fit to the covariance of its estimate, by each method."""
