"""How long a line lasts: the density g(τ) of its persistence time. One file for each law."""

from bayesline.hypothesis.persistence.base import Persistence
from bayesline.hypothesis.persistence.custom import CustomPersistence
from bayesline.hypothesis.persistence.exponential import Exponential
from bayesline.hypothesis.persistence.power_law import PowerLaw
from bayesline.hypothesis.persistence.uniform import Uniform

#: The laws that a model file may name.
LAWS: dict[str, type[Persistence]] = {law.kind: law for law in (Uniform, Exponential, PowerLaw)}

__all__ = ["LAWS", "CustomPersistence", "Exponential", "Persistence", "PowerLaw", "Uniform"]
