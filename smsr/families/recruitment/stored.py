"""A stock-recruitment model's data, as the fields of a saved file."""

import numpy as np

from smsr._typing import State
from smsr.families.recruitment.pairs import Pairs
from smsr.families.recruitment.predictors import Predictors
from smsr.inference.specification import Specification

_BY_ROW = ("weights", "years", "labels", "kept")


def predictors_state(predictors: Predictors) -> State:
    pairs = predictors.pairs
    covariates = zip(pairs.effects, pairs.covariates, strict=True)
    return {
        "data": predictors.source.state(),
        "response": {"name": pairs.response_name, "values": pairs.response},
        "stock": {"name": pairs.stock_name, "code": pairs.stock_code, "values": pairs.stock},
        "covariates": [{**effect, "values": values} for effect, values in covariates],
        "covariate_codes": pairs.codes,
        **{name: getattr(pairs, name) for name in _BY_ROW},
    }


def restored_predictors(state: State) -> Predictors:
    response, stock, effects = state["response"], state["stock"], state["covariates"]
    pairs = Pairs(
        response_name=response["name"],
        stock_name=stock["name"],
        stock_code=stock["code"],
        response=response["values"],
        stock=stock["values"],
        covariates=np.reshape([x["values"] for x in effects], (-1, len(stock["values"]))),
        effects=[{key: x[key] for key in ("name", "term", "on", "link")} for x in effects],
        codes=state["covariate_codes"],
        **{name: state[name] for name in _BY_ROW},
    )
    return Predictors(pairs, Specification.restored_source(state))
