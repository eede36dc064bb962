"""What reads the programs that JAX traces: their steps, sparsity, derivatives and rounding."""
