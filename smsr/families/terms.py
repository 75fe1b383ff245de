"""Which family each formula term belongs to."""

from collections.abc import Callable

from smsr.curves.catalogue import VARIANTS
from smsr.data.formula import Formula, parse
from smsr.exceptions import FormulaError
from smsr.families import own_curves, population, population_reader, recruitment_reader
from smsr.families.base import Specification

READERS: dict[str, Callable[..., Specification]] = {
    "stock-recruitment": recruitment_reader.read_recruitment,
    "population": population_reader.read_population,
}


def terms_of(family: str) -> list[str]:
    return [*population.TERMS] if family == "population" else [*VARIANTS, *own_curves.REGISTERED]


def parse_for(family: str, text: str) -> Formula:
    """Parse a formula for one family, and point out a term of the other."""
    formula = parse(text, dict.fromkeys(x for each in (family, *READERS) for x in terms_of(each)))
    if formula.term.name not in terms_of(family):
        function = "srr" if family == "population" else "production"
        raise FormulaError(
            f"{formula.term.name}() belongs to the other family. Use smsr.{function}."
        )
    return formula
