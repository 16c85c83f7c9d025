"""Learning from gradients at points that others chose, and correcting the bias of doing so."""
