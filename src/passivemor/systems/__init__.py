"""Descriptor and port-Hamiltonian models, and their responses."""
