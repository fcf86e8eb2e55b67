"""The table of statistics of light curves."""

from astropy.table import QTable

from ..series import Series

_PRINTED = {
    "name": None, "band": None, "exposure": ".0f", "rate": ".3f", "rate_err": ".3f",
    "total_mag": ".3f", "reduced_chi2": ".2f", "p_constant": ".2g", "peak_sigma": ".1f",
}  # fmt: skip


class SurveySummary(Series):
    """A row for each light curve of a survey; see `LightCurveTable.summary`."""

    __module__ = "gphoton_ap"

    def _heading(self) -> str:
        kind = "simulated light curve" if self.meta.get("simulated") else "light curve"
        return f"Summary of {len(self):,} {kind}{'s' * (len(self) != 1)}"

    def _brief(self) -> QTable:
        shown = self.to_table()
        if len(self.colnames) > len(_PRINTED):  # fewer have been picked by the user
            shown.keep_columns([name for name in _PRINTED if name in self.colnames])
        for column in shown.itercols():
            column.info.format = column.info.format or _PRINTED.get(column.info.name)
        return shown
