"""Paths of Ito equations, du = f(u) dt + g(u) dW, and their statistics."""
