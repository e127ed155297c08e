"""The kinds of provider, by the name of their PyPSA component."""

from pypsa_chance.network.kinds.generator import GENERATOR
from pypsa_chance.network.kinds.link import LINK
from pypsa_chance.network.kinds.storage_unit import STORAGE_UNIT

PROVIDER_KINDS = {kind.component: kind for kind in (GENERATOR, STORAGE_UNIT, LINK)}
PROVIDERS = tuple(PROVIDER_KINDS)
