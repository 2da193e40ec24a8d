"""What a cart's labels mean: which columns hold time and gas exchange, in which units, and the person's mass."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from exo_runtime.contracts.signals import MASS_RANGE_KG
from exo_runtime.readers.tables.cells import Cell
from exo_runtime.readers.tables.sheets import Row

PER_KG = "ml/kg/min"
GAS_UNITS = {"ml/min": 1 / 60, "l/min": 1000 / 60, "ml/s": 1.0, PER_KG: 1 / 60}  # to mL/s
TIME_UNITS = {"s": 1.0, "min": 60.0, "ms": 1e-3, "h": 3600.0, "day": 86_400.0}  # an Excel time is in days
VO2_LABEL = re.compile("v.{0,4}[o0][2₂]", re.IGNORECASE)  # a quick look, before `is_header`

_NAMES = {
    "time": r"(elapsed|test|total)?time(stamp)?|(test)?zeit|temps|tempo|tiempo|tijd|tid|t",
    "vo2": r"v[o0]2",
    "vco2": r"vc[o0]2",
    "rer": r"rer|rq|r",
}
_K5 = re.compile(r"k[45](b2)?(?=v|r)")  # the files of COSMED's K5 itself put its name before each label
_BARE_CLOCK = re.compile(r"hh?:mm:ss|mm:ss")  # and label the time by its format
_TIME_SPELLINGS = {
    "s": r"s|secs?|seconds?|sek(unden)?",
    "min": r"mins?|minute[sn]?",
    "ms": r"ms|msec",
    "h": r"h|hours?",
    "day": r"days?|(h+:)?(m+|min):(s+|se[ck])(:?(z+|ms|f+|0+))?|hh?mmss|mmss",
}
_GAS_SPELLINGS = {
    "ml/min": r"ml(/|per)?m(in)?",
    "l/min": r"l(/|per)?m(in)?|lpm",
    "ml/s": r"ml(/|per)?s(ec)?",
    PER_KG: r"(/?kg|rel)?ml/?(kg[/*]?m(in)?|min[/*]?kg)",
}
_SPELLINGS = {"time": _TIME_SPELLINGS, "vo2": _GAS_SPELLINGS, "vco2": _GAS_SPELLINGS, "rer": {}}
_MASS = re.compile(r"(body)?(weight|mass)|(korper)?gewicht|poids|peso")
_KG_PER = {"kg": 1.0, "lb": 0.45359237}


class Column(NamedTuple):
    position: int
    unit: str | None  # None if it states none that we know


def _key(cell: Cell) -> str:
    """Without case, accents, the marks for a rate (V'O2, V̇O₂), brackets, exponents and gas conditions."""
    text = unicodedata.normalize("NFKD", cell[:60]).casefold() if isinstance(cell, str) else ""
    return re.sub(r"stpd|abs|[-\u2212]1|[^a-z0-9/:%*]", "", text)


def is_header(row: Row) -> bool:
    if not any(isinstance(cell, str) and ("V" in cell or "v" in cell) for cell in row.cells):
        return False  # this spares the rows of numbers the slow part
    return {"time", "vo2"} <= find_columns(row, ()).keys()


def find_columns(header: Row, below: Sequence[Row]) -> dict[str, list[Column]]:
    """A unit is in the label or in a row below it. Of several columns, absolute ones with a unit come first."""
    found: dict[str, list[Column]] = {}
    clocks = []
    for position, cell in enumerate(header.cells):
        k5 = _K5.match(label := _key(cell))
        label = label[k5.end() :] if k5 else label
        if _BARE_CLOCK.fullmatch(label):
            clocks.append(Column(position, "day"))
        for quantity, name in _NAMES.items():
            if match := re.match(name, label):
                rest, under = label[match.end() :], [_key(row.at(position)) for row in below]
                gas = quantity in ("vo2", "vco2")
                relative = gas and rest.strip("/") in ("kg", "perkg", "rel")
                if relative or not rest or _unit(quantity, [rest]):
                    unit = _unit(quantity, [rest, *under]) or ("ml/min" if k5 and gas else None)
                    found.setdefault(quantity, []).append(Column(position, PER_KG if relative else unit))
    return ({"time": clocks} if clocks else {}) | {
        quantity: sorted(columns, key=lambda column: (column.unit == PER_KG, column.unit is None))
        for quantity, columns in found.items()
    }


def is_k5(header: Row) -> bool:
    return any(_K5.match(_key(cell)) for cell in header.cells)


def _unit(quantity: str, texts: Sequence[str]) -> str | None:
    spellings = _SPELLINGS[quantity].items()
    return next((unit for text in texts for unit, spelling in spellings if re.fullmatch(spelling, text)), None)


def find_mass_kg(rows: Sequence[Row], usual_unit: str = "") -> float | None:
    """From `Weight (kg): 71`, `Gewicht 71,0 kg` or `Weight 156.2 lb`, in one cell or several."""
    for row in rows:
        for position, cell in enumerate(row.cells):
            if _MASS.match(_key(cell)):
                text = " ".join(str(each) for each in row.cells[position : position + 6] if each != "").casefold()
                found = re.match(r"[^\W\d]+(?: \w+)??[\s(\[_]*(kg|lb)?[s)\]:=\s]*(\d+(?:[.,]\d+)?)\s*(kg|lb)?", text)
                if found and (unit := found[1] or found[3] or usual_unit):
                    mass_kg = round(float(found[2].replace(",", ".")) * _KG_PER[unit], 2)
                    if unit == "lb" and (metric := re.match(r"s? (\d+(?:[.,]\d+)?) kg", text[found.end() :])):
                        mass_kg = float(metric[1].replace(",", "."))
                    if MASS_RANGE_KG[0] <= mass_kg <= MASS_RANGE_KG[1]:
                        return mass_kg
    return None
