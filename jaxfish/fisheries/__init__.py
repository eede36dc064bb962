"""The built-in models: five published fisheries, with the papers' slips corrected."""

from jaxfish.fisheries import (
    gompertz_reserve,
    modified_logistic,
    selective_predator,
    two_prey,
    two_zone,
)

BUILT_IN = {
    module.model.name: module.model
    for module in (modified_logistic, selective_predator, two_prey, gompertz_reserve, two_zone)
}
