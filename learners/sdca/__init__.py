"""Stochastic DCA with l2,0 group selection."""
