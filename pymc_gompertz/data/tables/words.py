"""What a column's name says about its role."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME = _set(
    "year years yr time date season winter month week day period quarter timestamp datetime "
    "jahr datum annee an ano anno anio aar ar jaar vuosi rok fecha t"
)
COUNT = _set(
    "count counts counted abundance pop population individuals "
    "anzahl effectif effectifs conteo abundancia aantal antal antall"
)
# Too short or too general to mean a count as part of a longer name.
COUNT_ALONE = _set("n y number numbers num nombre")
SITE = _set(
    "site sites plot route transect station location locality colony region series species "
    "taxon standort gebiet sitio lokal"
)
EFFORT = _set(
    "effort hours hour hrs minutes duration area km traps ntraps trapnights nights visits nvisits "
    "observers nplots exposure offset"
)
LOG = _set("log ln log10")
DERIVED = LOG | _set("density dens cpue per mean index biomass")
UNCERTAINTY = _set("se sd cv stderr error var variance lower upper lcl ucl ci")
TOTAL = _set("total totals sum subtotal mean average summe gesamt")
IDENTIFIER = _set("id name code no nr num number index row unnamed")


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, leaving out a unit in brackets."""
    name = re.sub(r"(?<=.)[(\[].*[)\]]$", "", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c)
    )
    return re.findall(r"[^\W_]+", plain.casefold())


def is_one_of(name: str, vocabulary: frozenset[str]) -> bool:
    """Tell whether the whole name is a word of `vocabulary`."""
    return "".join(words(name)) in vocabulary


def mentions(name: str, vocabulary: frozenset[str]) -> bool:
    """Tell whether any word of the name is in `vocabulary`."""
    return not vocabulary.isdisjoint(words(name))


def names_site(name: str) -> bool:
    """Tell whether a name is such as site, Plot No, SITEID or species_code."""
    joined = "".join(words(name))
    return any(joined.removesuffix(ending) in SITE for ending in ("", *IDENTIFIER))


def names_total(cell: object) -> bool:
    """Tell whether a cell is the label of a row of totals."""
    return isinstance(cell, str) and is_one_of(cell.casefold().removeprefix("grand"), TOTAL)
