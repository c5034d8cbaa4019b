"""What a column's name says about its role."""

import re
import unicodedata


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


TIME = _set(
    "year years yr time date season winter month week day period quarter timestamp datetime "
    "jahr datum annee an ano anno anio aar ar jaar vuosi rok fecha t"
)
DATE = _set("date datum fecha")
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
_SAMPLES = _set("transects plots sites routes quadrats squares samples surveys checklists")
SPECIES = _set(
    "species taxon sp spp art espece especie scientific vernacular common binomial aou "
    "genusspecies validname acceptedname acceptedscientific latinname englishname specieslatin"
)
VISIT = _set("visit v survey round rep replicate occasion pass event checklist sample session")
OBSERVER = _set("observer observers recorder recorders surveyor surveyors obsn")
METHOD = _set(
    "method methods methodology gear protocol technique equipment instrument detector platform "
    "methode metodo metod metode"
)
# What is written down beside a count, in numbers.
NOT_COUNT = OBSERVER | _set(
    "lat latitude lon long longitude easting northing elev elevation altitude wind temp "
    "temperature cloud rain weather doy julian rainfall precipitation snow depth humidity"
)
REMARKS = _set("note notes comment comments remark remarks")
LOG = _set("log ln log10")
DERIVED = LOG | _set("density dens cpue per mean index biomass")
MEASURED = COUNT | DERIVED | _set("value estimate")
SPREAD = _set("se sd cv stderr sterr error var variance")
LOWER = _set("lower low lo lwr lcl lci ll min inf inferieure untergrenze ondergrens")
UPPER = _set("upper high hi upr ucl uci ul max sup superieure obergrenze bovengrens")
UNCERTAINTY = SPREAD | _set("lower upper lcl ucl ci")
# What may stand beside a role's word in a name, and leave its meaning as it is.
OF_SURVEY = _set(
    "survey surveyed sample sampled sampling count census observation obs observed event visit "
    "start begin sighting capture of the on at"
)
OF_COUNT = OF_SURVEY | _set(
    "total raw max peak mean individual organism quantity bird birds animal animals adult adults "
    "pair pairs nest nests species n no num number how many size annual all relative"
)
# Of dates that belong to the record, and not to the survey.
CLERICAL = _set(
    "entry entered modified created updated edited identified identification classification "
    "classified upload uploaded submitted submission received import imported export exported "
    "download downloaded processed verified checked reviewed interpreted parsed crawled "
    "georeferenced published publication digitised digitized"
)
TOTAL = _set("total totals sum subtotal mean average summe gesamt")
IDENTIFIER = _set("id name code no nr num number index row unnamed")


def words(name: str) -> list[str]:
    """Split a name into lower-case words without accents, leaving out a unit in brackets."""
    name = re.sub(r"^(?:dwc|dcterms|eco):|^https?://\S*/", "", name)  # a standard's namespace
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


def only_has(name: str, vocabulary: frozenset[str]) -> bool:
    """Tell whether every word of the name, but for digits, is in `vocabulary`."""
    return {word.strip("0123456789") for word in words(name)} <= vocabulary | {""}


def names_uncertainty(name: str, kinds: frozenset[str] = SPREAD | LOWER | UPPER) -> bool:
    """Tell whether a name is such as se, lower_ci or index_UCL95; and not Upper Lake or temp_sd."""
    beside = MEASURED | _set(
        "ci cl cri conf confidence interval limit bound std standard total x ic borne limite"
    )
    plain = re.sub(r"\d+", " ", name)
    return mentions(plain, kinds) and only_has(plain, kinds | beside)


def names_site(name: str) -> bool:
    """Tell whether a name is such as site, Plot No, SITEID or species_code."""
    return _is_kind(name, SITE)


def names_species(name: str) -> bool:
    """Tell whether a name is such as species, taxonID or SCIENTIFIC NAME."""
    return _is_kind(name, SPECIES)


def names_place(name: str) -> bool:
    """Tell whether a name is that of a site, and not of a species."""
    return names_site(name) and not names_species(name)


def names_visit(name: str) -> bool:
    """Tell whether a name is such as visit, eventID or SAMPLING EVENT IDENTIFIER."""
    known = _set("samplingeventidentifier sampledesc routedataid")
    return _is_kind(name, VISIT - {"v"}) or is_one_of(name, known)


def names_effort(name: str) -> bool:
    """Tell whether a name is such as search_hours, n_transects or sampleSizeValue."""
    beside = _set("n no nr num number of total count counted surveyed visited sampled")
    of_samples = mentions(name, _SAMPLES) and only_has(name, _SAMPLES | beside)
    joined = _set("nsites ntransects samplesize samplesizevalue")
    return mentions(name, EFFORT) or of_samples or is_one_of(name, joined)


def names_other_role(name: str) -> bool:
    """Tell whether a name is that of effort, a time, a site, an observer or a row."""
    return (
        names_effort(name)
        or "id" in words(name)
        or is_one_of(name, TIME | {"row"})
        or names_site(name)
        or (names_circumstance(name) and mentions(name, OBSERVER))
    )


def names_count(name: str) -> bool:
    """Tell whether a name says plainly that it is a count."""
    return mentions(name, COUNT) or is_one_of(name, frozenset(["organismquantity"]))


def names_circumstance(name: str) -> bool:
    """Tell whether a name is such as observer_no, decimalLatitude or wind speed."""
    beside = IDENTIFIER | _set("x c m mm cm decimal start end speed cover mean min max total")
    return mentions(name, NOT_COUNT) and set(words(name)) <= NOT_COUNT | beside


def names_method(name: str) -> bool:
    """Tell whether a name is such as method, samplingProtocol, GEARCODE or trap_type."""
    joined = "".join(words(name))
    compound = re.fullmatch(
        r"(survey|sampling|count|census)(method|protocol|type)|(trap|net|gear|protocol)type", joined
    )
    plain = mentions(name, METHOD) and not mentions(name, REMARKS)
    # In Darwin Core, the basis tells a person's observations from a machine's.
    return plain or _is_kind(name, METHOD) or compound is not None or joined == "basisofrecord"


def names_observer(name: str) -> bool:
    """Tell whether a name is such as observer, Recorder ID or recordedBy."""
    return _is_kind(name, _set("observer recorder surveyor obsn recordedby"))


def names_total(cell: object) -> bool:
    """Tell whether a cell is only a word such as Total or Mean."""
    return begins_as_total(cell) and len(re.findall(r"[^\W_]+", _without_grand(cell))) == 1


def names_all_sites(name: str) -> bool:
    """Tell whether a name is such as All, All sites or Overall; and not All Saints or ALL1."""
    whole = _set("all overall combined pooled")
    beside = SITE | _SAMPLES | _set("colonies regions areas")
    return mentions(name, whole) and only_has(name, whole | beside) and not re.search(r"\d", name)


def begins_as_total(cell: object) -> bool:
    """Tell whether a cell is such as Total, Sum (north) or Mean of all, which a site may be too."""
    first = re.match(r"\W*([^\W_]+)", _without_grand(cell)) if isinstance(cell, str) else None
    return first is not None and first[1] in TOTAL


def _without_grand(cell: object) -> str:
    return re.sub(r"^(grand|sub)[ -]?", "", str(cell).casefold())


def _is_kind(name: str, kinds: frozenset[str]) -> bool:
    joined = "".join(words(name))
    return any(joined.removesuffix(ending) in kinds for ending in ("", *IDENTIFIER))
