"""Graphs, cell probabilities and their gradients, and simulation. Arrays only."""
