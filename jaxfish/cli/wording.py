"""What the codes of a result mean, for summaries."""

STATUSES = {
    "undecided": "an equilibrium's linearisation does not say whether it attracts",
    "non-isolated": "a line or surface of equilibria, of which one point is given",
    "incomplete": "the search stopped early, and equilibria may be missing",
    "invalid": "the equations are not finite for these parameters",
}
DEGENERACIES = {
    "zero eigenvalue": "an eigenvalue is zero, within its error",
    "centre": "a centre of the linearisation: a pair of eigenvalues is purely imaginary",
    "line of equilibria": "one point of a line or surface of equilibria",
    "no jacobian": "the equations have no Jacobian here",
}
