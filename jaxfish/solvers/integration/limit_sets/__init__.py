"""Where trajectories end up."""
