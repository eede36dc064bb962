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
ENDINGS = {
    "held at bound": "the equations would take a state past its min or max, where it was held",
    "diverged": "a state grew without bound",
    "stalled": "the equations are singular or not finite there",
    "too many steps": "raise --max-steps, or look for a jump in the equations",
}
