"""Every model. `MODELS` are those that the Model page and the command line offer; the rest have pages of their own."""

from llt_core.errors import InputError
from llt_core.further.conjugate.dlm import ConjugateDLM
from llt_core.further.conjugate.regression import ConjugateRegression
from llt_core.further.dynamic.specification import DynamicRegression
from llt_core.further.factor.specification import FactorModel
from llt_core.further.tvpvar.specification import TVPVAR
from llt_core.models.llt import LLT
from llt_core.models.lmem import LMEM
from llt_core.models.messm import MESSM
from llt_core.models.specification import Model

MODELS: dict[str, type[Model]] = {"llt": LLT, "lmem": LMEM, "messm": MESSM}
_OTHERS: list[type] = [DynamicRegression, ConjugateDLM, ConjugateRegression, FactorModel, TVPVAR]
EVERY_MODEL: dict[str, type] = {kind.__name__: kind for kind in (*MODELS.values(), *_OTHERS)}


def require_level_model(model: object, what: str) -> None:
    if not isinstance(model, Model) or isinstance(model, tuple(_OTHERS)):
        raise InputError(
            f"{what} needs a model of one score's level, not this {type(model).__name__}; "
            "use the LLT, an LMEM or the MESSM."
        )
