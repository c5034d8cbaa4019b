"""What is known of a scheme: its settings, a row for each species, and their draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_gompertz.analysis.scheme.store import time_from_json
from pymc_gompertz.data.cells import listing, quote
from pymc_gompertz.data.names import name_key
from pymc_gompertz.data.totals.groups import ALL
from pymc_gompertz.errors import DataError
from pymc_gompertz.inference.batch.row import Row

_NOT_YET = {"status": "Not fitted yet.", "warnings": []}
_TIMES = ("time", "start", "end")
# The first columns of each table, which it has even with no rows.
_KEYS = {"index": ["time"], "trend": ["period"], "red_list": []}


class Scheme:
    """The header of a journal, the rows of `species_row`, and their draws by species."""

    def __init__(self, header: Mapping[str, Any], rows: Mapping[Any, Row], draws: Any) -> None:
        self.settings, self._draws = header["run"], draws
        self.rows = {name: rows.get(name, _NOT_YET) for name in header["species"]}
        self.time = time_from_json(self.settings["time"])
        self.notes, self.warnings = tuple(header["notes"]), tuple(header["warnings"])
        self._tables: dict[str, pd.DataFrame] = {}

    @property
    def groups(self) -> list[Any]:
        """The label of all the sites, and then those of any species' groups."""
        found = {label for row in self.rows.values() for label in row.get("groups", ())} - {ALL}
        return [ALL, *sorted(found, key=lambda label: (isinstance(label, str), label))]

    @property
    def status(self) -> pd.DataFrame:
        """See `SchemeResult`."""
        rows = [
            (
                name,
                x["status"],
                x.get("n_sites", 0),
                x.get("n_counts", 0),
                " ".join(self.said(name)),
            )
            for name, x in self.rows.items()
        ]
        return pd.DataFrame(rows, columns=["species", "status", "n_sites", "n_counts", "warning"])

    def said(self, species: Any) -> list[str]:
        """Return a species' warnings and remarks."""
        return [*self.rows[species]["warnings"], *self.rows[species].get("remarks", ())]

    def table(self, name: str) -> pd.DataFrame:
        """Return a table of all the species. A row's cautions begin with its species' warnings."""
        if name not in self._tables:
            self._tables[name] = self._gather(name)
        return self._tables[name]

    def _gather(self, name: str) -> pd.DataFrame:
        parts, order = [], {label: k for k, label in enumerate(self.groups)}
        for species, row in self.rows.items():
            if name in row.get("tables", ()):
                part = pd.DataFrame({"species": species, **row["tables"][name]})
                part["cautions"] = [(*row["warnings"], *own) for own in part["cautions"]]
                part = part.astype({column: float for column, x in part.items() if x.isna().all()})
                parts.append(part.iloc[np.argsort(part["group"].map(order), kind="stable")])
        if not parts:
            return pd.DataFrame(columns=["species", "group", *_KEYS[name], "cautions"])
        table = pd.concat(parts, ignore_index=True)
        if self.time.dtype.kind == "M":
            table = table.astype({column: "datetime64[s]" for column in _TIMES if column in table})
        return table

    def find_group(self, species: Any, group: Any) -> int | None:
        """Return the position of a group among a species' own, if it has an index there."""
        groups = [name_key(label) for label in self.rows[species].get("groups", ())]
        return groups.index(name_key(group)) if name_key(group) in groups else None

    def log_index(self, species: Any, group: Any) -> pd.DataFrame:
        """Return draws of a species' log index, with a column for each of its times."""
        row = self.rows[species]
        if (position := self.find_group(species, group)) is None:
            known = f"Its groups are {listing(map(quote, row.get('groups', ())), 12)}."
            reason = known if "groups" in row else row["status"]
            raise DataError(f"{quote(species)} has no index for {quote(group)}. {reason}")
        logs = self._draws[species][:, position].astype(float)
        return pd.DataFrame(logs, columns=self.time[row["first"] :][: logs.shape[1]])

    def only(self, species: list[Any]) -> "Scheme":
        """Return the scheme of some of the species."""
        header = {"run": self.settings, "notes": self.notes, "warnings": self.warnings}
        return Scheme(header | {"species": self.match(species)}, self.rows, self._draws)

    def match(self, names: list[Any]) -> list[Any]:
        """Return the labels of some species, each once and in the scheme's order."""
        known, wanted = {name_key(label): label for label in self.rows}, set(map(name_key, names))
        if unknown := [name for name in names if name_key(name) not in known]:
            raise DataError(
                f"There is no species {listing(map(quote, unknown), 5)}. The species are "
                f"{listing(map(quote, self.rows), 12)}."
            )
        return [label for key, label in known.items() if key in wanted]
