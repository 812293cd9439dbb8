"""Converged spectral zeros, and the reduction that interpolates at them."""
