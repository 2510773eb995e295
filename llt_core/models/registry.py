"""The models that the Model page and the command line offer."""

from llt_core.models.base import Model
from llt_core.models.llt import LLT
from llt_core.models.lmem import LMEM
from llt_core.models.messm.specification import MESSM

MODELS: dict[str, type[Model]] = {"llt": LLT, "lmem": LMEM, "messm": MESSM}
