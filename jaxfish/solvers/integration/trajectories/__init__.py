"""Trajectories over a grid."""
