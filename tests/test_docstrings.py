"""Every public call has a full numpydoc docstring, and a signature that fits on a screen."""

import inspect
from functools import cached_property

import pytest
from numpydoc.docscrape import NumpyDocString

import smsr

LONGEST_SIGNATURE = 900


def members_of(cls):
    """The public members that a class defines, or inherits from another class of smsr."""
    for name in dir(cls):
        owner = next(each for each in cls.__mro__ if name in vars(each))
        if not name.startswith("_") and owner.__module__.startswith("smsr"):
            member = vars(owner)[name]
            is_wrapped = isinstance(member, classmethod | staticmethod)
            yield f"{owner.__name__}.{name}", member.__func__ if is_wrapped else member


def public_objects():
    found = {name: getattr(smsr, name) for name in smsr.__all__}
    for cls in [each for each in found.values() if inspect.isclass(each)]:
        found.update(members_of(cls))
    for name in smsr.priors.__all__:
        found[f"priors.{name}"] = getattr(smsr.priors, name)
    for name in smsr.datasets.__all__:
        found[f"datasets.{name}.load_pandas"] = getattr(smsr.datasets, name).load_pandas
    return found


PUBLIC = public_objects()
FUNCTIONS = [name for name, x in PUBLIC.items() if inspect.isfunction(x)]
CLASSES = [name for name, x in PUBLIC.items() if inspect.isclass(x)]
PROPERTIES = [name for name, x in PUBLIC.items() if isinstance(x, property | cached_property)]


def is_built_by_users(cls):
    """Users call these classes. The others are bases, or come back from some other call."""
    if issubclass(cls, smsr.FisheryModel):
        return cls not in (smsr.FisheryModel, smsr.PopulationModel, smsr.MixedModel)
    return cls in (smsr.AdviceRule, smsr.AgeSchedule, smsr.TimeVaryingRicker)


def parsed(call):
    # inspect.getdoc would let a method pass on the docstring of the one that it overrides.
    return NumpyDocString(inspect.cleandoc(call.__doc__ or ""))


def arguments_of(call):
    """The names in the signature, written as numpydoc writes them."""
    stars = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    parameters = inspect.signature(call).parameters.values()
    return [stars.get(x.kind, "") + x.name for x in parameters if x.name not in ("self", "cls")]


def check_summary(doc):
    assert len(doc["Summary"]) == 1, "The summary must be one line."
    assert doc["Summary"][0].endswith("."), "The summary must be a sentence."


def check_entries(doc, section):
    for entry in doc[section]:
        label = f"{section}: {entry.name or entry.type}"
        assert "".join(entry.desc).strip(), f"{label} has no description."
        assert entry.type or entry.name.startswith("*"), f"{label} has no type."


def check_parameters(doc, call):
    documented = [name for entry in doc["Parameters"] for name in entry.name.split(", ")]
    assert documented == arguments_of(call), "Parameters must match the signature, in order."
    check_entries(doc, "Parameters")


def check_example(doc):
    assert any(line.startswith(">>> ") for line in doc["Examples"]), "There is no example."


def test_the_walk_finds_every_kind_of_call():
    assert {"srr", "priors.beta", "datasets.plaice.load_pandas"} <= set(FUNCTIONS)
    # An inherited method, a class method, and a method that a decorator wraps.
    assert {"Saveable.save", "FisheryModel.from_formula", "MixedModel.score"} <= set(FUNCTIONS)
    assert "TimeVaryingRicker" in CLASSES
    assert {"ModelResults.params", "ModelResults.df_resid_inference"} <= set(PROPERTIES)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function(name):
    function = PUBLIC[name]
    doc, returns = parsed(function), inspect.signature(function).return_annotation
    check_summary(doc)
    check_entries(doc, "Raises")
    if returns == "NoReturn":
        assert "NotImplementedError" in [entry.type for entry in doc["Raises"]]
        return
    check_parameters(doc, function)
    if returns not in (None, "None"):
        assert doc["Returns"], "There is no Returns section."
        check_entries(doc, "Returns")
    check_example(doc)


@pytest.mark.parametrize("name", CLASSES)
def test_class(name):
    cls = PUBLIC[name]
    doc = parsed(cls)
    check_summary(doc)
    if is_built_by_users(cls):
        check_parameters(doc, cls)
    elif not issubclass(cls, Exception):
        assert doc["Attributes"], "There is no Attributes section."
    check_entries(doc, "Attributes")
    check_example(doc)


@pytest.mark.parametrize("name", PROPERTIES)
def test_property(name):
    check_summary(parsed(PUBLIC[name]))


@pytest.mark.parametrize("name", FUNCTIONS + CLASSES)
def test_signature_fits_on_a_screen(name):
    call = PUBLIC[name]
    if inspect.isclass(call) and issubclass(call, Exception):
        return  # Python gives these no signature.
    length = len(str(inspect.signature(call)))
    assert length <= LONGEST_SIGNATURE, "Does its module import annotations from __future__?"
