"""What the codes of a result mean, for summaries."""

STATUSES = {
    "undecided": "no test could say whether one of the equilibria attracts",
    "non-isolated": "a line or surface of equilibria, of which one point is given",
    "incomplete": "equilibria may be missing: the search stopped early, or its roots disagree",
    "invalid": "the equations are not finite for these parameters",
}
DEGENERACIES = {
    "zero eigenvalue": "an eigenvalue is zero, within its error",
    "centre": "a centre of the linearisation: a pair of eigenvalues is purely imaginary",
    "line of equilibria": "one point of a line or surface of equilibria",
    "no jacobian": "the equations have no Jacobian here",
    "semi-stable": "it attracts from some directions and repels in others",
}
ENDINGS = {
    "held at bound": "the equations would take a state past its min or max, where it was held",
    "diverged": "a state grew without bound",
    "stalled": "the equations are singular or not finite there",
    "too many steps": "raise --max-steps",
}
FATES = {
    "not settled": "still changing at the end; raise --max-steps or --until",
    "stalled": ENDINGS["stalled"],
    "may recover": "a lost state would grow again, but later than can be followed",
    "starts undecided": "some of the starts were not sorted into an attractor",
    "held at bound": ENDINGS["held at bound"],
}
TRIALS = {
    "no equilibrium": "there is no equilibrium to build the function on",
    "not finite": "the function or the equations are not finite somewhere in the box",
    "zero everywhere": "the rate is zero wherever it was tried, which decides nothing",
}
NOISES = {
    "no equilibrium": "there is no equilibrium to linearise at",
    "undecided": "the equilibrium has no Jacobian, or is on the very edge of stability",
    "coarse step": "the model is too stiff for the default steps; variances may be too small",
    "paths failed": "some paths diverged or stalled; the interval counts them as collapses",
}
