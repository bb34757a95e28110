"""The learners that a spec can name. Each folder registers its own; a new one needs a line here."""

from pkgutil import resolve_name

from learners.core.params import Params, Registration

_REGISTRATIONS = (
    "learners.auto:AUTO",
    "learners.rda:REWEIGHTED_RDA",
    "learners.rda:L1_RDA",
    "learners.rda:PEGASOS",
    "learners.sdca:SDCA",
    "learners.sparse_group:SPARSE_GROUP",
    "learners.rules:RULES",
)

LEARNERS: dict[str, Registration] = {found.name: found for found in map(resolve_name, _REGISTRATIONS)}
PARAMS: dict[str, type[Params]] = {name: registration.params for name, registration in LEARNERS.items()}
