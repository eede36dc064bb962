"""The omega-limit set of each trajectory: an equilibrium, a cycle, a torus, chaos or collapse."""
