"""A spec becomes an estimator; an estimator and rows become a stream; a stream answers questions."""
