"""Photon lists and light curves as plain tables of numbers, which every format can hold."""

from pathlib import Path
from typing import Any

from astropy.table import Table

from ..._products.series import Series
from ..._support import saved_curves
from ..._support.errors import DamagedFileError
from ..kinds import kind_of
from . import columns, state


def flatten(product: Series, format: str, upper: bool = False) -> tuple[Table, str]:
    """Plain columns, and the text from which `restore` makes the product again."""
    table, forms = columns.encode(product.columns, format, upper)
    special = {name: form.pop("special") for name, form in forms.items() if "special" in form}
    meta = dict(product.meta)
    if "calibration" in meta:
        meta["calibration"] = meta["calibration"].trimmed(meta["observation"])
    return table, state.dumps(
        kind_of(type(product)),
        meta,
        names=product.colnames,
        special=special,
        forms=list(forms.values()),
        rows=len(product),
    )


def restore(cls: Any, table: Table, text: str | bytes, source: object) -> Any:
    saved = state.loads(text, kind_of(cls), source)
    if saved.get("rows", len(table)) != len(table):
        raise DamagedFileError(
            f"{source} is cut short or edited: it has {len(table):,} of its {saved['rows']:,} rows"
        )
    # Without forms, as the pipeline writes, FITS may have changed the case of names.
    spelling = {name.lower(): name for name in table.colnames}
    unformed = [
        {"stored": name if name in table.colnames else spelling.get(name.lower(), name)}
        for name in saved["names"]
    ]
    found, used = {}, set()
    for name, form in zip(saved["names"], saved.get("forms", unformed), strict=True):
        used |= (needed := set(columns.stored_names(form)))
        if missing := needed - set(table.colnames):
            raise DamagedFileError(f"{source} is damaged: it has lost the column {min(missing)!r}")
        found[name] = columns.decode(table.columns, form | {"special": saved["special"].get(name)})
    for name in (name for name in table.colnames if name not in used):  # added by another program
        found[name] = columns.decode(table.columns, {"stored": name})
    product = cls._from_columns(found, {"steps": ()} | saved["meta"])
    if isinstance(source, Path):
        saved_curves.remember(product, source)
    return product
