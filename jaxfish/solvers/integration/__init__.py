"""Initial value problems over a grid: trajectories, their limit sets, and noisy paths."""
