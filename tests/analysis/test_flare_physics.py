import astropy.units as u
import numpy as np
import pytest
from astropy.constants import sigma_sb
from astropy.modeling.models import BlackBody
from astropy.table import QTable, vstack
from drawn_curves import drawn, flare

from gphoton_ap import GalexWarning, analysis
from gphoton_ap.simulate import Flare, example_field


def test_blackbody_colours():
    """The figures are integrals through the mission's full curves of effective area."""
    kelvins = [7000, 9000, 15000, 30000, 1e6] * u.K
    colours = [3.43, 2.38, 0.93, -0.09, -0.83]
    assert analysis.blackbody_color(kelvins).value == pytest.approx(colours, abs=0.01)
    assert u.allclose(analysis.color_temperature(colours[:4]), kelvins[:4], rtol=0.005)
    assert analysis.color_temperature(-1 * u.mag) == np.inf * u.K
    with pytest.raises(ValueError, match="from 2,000"):
        analysis.blackbody_color(9 * u.K)


@pytest.mark.parametrize(
    ("band", "middle", "width"), [("NUV", 2315.7, 729.94), ("FUV", 1538.6, 255.45)]
)
def test_bolometric_energy_is_that_of_astropys_blackbody(band, middle, width):
    hot = 15000 * u.K
    spectrum = BlackBody(hot, scale=1 * u.erg / u.s / u.cm**2 / u.AA / u.sr)(middle * u.AA)
    share = (np.pi * u.sr * spectrum * width * u.AA / (sigma_sb * hot**4)).to_value(u.one)
    assert analysis.bolometric_energy(1 * u.erg, band, hot).value == pytest.approx(
        1 / share, rel=0.06
    )
    found = drawn(lambda t: 5 + flare(t, 300, 50), band=band).find_flares(
        distance=3 * u.pc, temperature=hot
    )
    assert u.allclose(found["bolometric_energy"], found["energy"] / share, rtol=0.06)


def test_a_flares_temperature():
    """At 12,000 K the colour is 1.47, so FUV counts 0.081 of what NUV does."""
    share = 10 ** (-0.4 * (1.47 + 20.08 - 18.82))
    nuv = drawn(
        lambda t: 10 + flare(t, 300, 250) + flare(t, 700, 30) + flare(t, 9300, 90),
        [(0, 900), (9000, 600)],
        seed=3,
    )
    fuv = drawn(lambda t: 2 + share * flare(t, 300, 250), [(3, 880)], step=4, band="FUV", seed=2)
    with pytest.warns(GalexWarning, match="during 1 of 3 flares"):
        seen, unseen, unobserved = analysis.flare_temperatures(fuv, nuv, distance=3 * u.pc)
    assert abs(seen["color"].value - 1.47) < 3 * seen["color_err"].value < 0.25
    assert seen["temperature_low"] < seen["temperature"] < seen["temperature_high"]
    assert seen["temperature"].value == pytest.approx(12000, rel=0.06)
    whole = analysis.bolometric_energy(seen["energy"], "NUV", seen["temperature"])
    assert u.isclose(seen["bolometric_energy"], whole)
    assert np.isnan(unseen["temperature"])
    assert unseen["temperature_high"] < 12000 * u.K
    assert np.isnan(unobserved["temperature_high"])
    assert len(analysis.flare_temperatures(fuv, drawn(lambda t: 10))) == 0
    with pytest.raises(ValueError, match="only one of the curves"):
        analysis.flare_temperatures(fuv, nuv.correct_aperture(0.1 * u.mag))


def test_a_power_law_is_recovered_through_incompleteness():
    rng, per_count = np.random.default_rng(1), 2.06e-16 * 729.94 * u.erg / u.cm**2
    counts, tried = 20 * (1 + rng.pareto(0.8, 3000)), np.geomspace(20, 2000, 15)

    def chance(size):
        return 0.8 / (1 + (100 / size) ** 3)

    counts = counts[rng.random(len(counts)) < chance(counts)]
    meta = {"band": "NUV", "searched_time": 10 * u.day}
    flares = QTable({"fluence": counts * per_count, "truncated": counts < 0}, meta=meta)
    completeness = QTable({"excess_counts": tried * u.ct, "completeness": chance(tried)})
    law = analysis.flare_frequency(flares, completeness, minimum=50 * per_count)
    assert abs(law.alpha - 1.8) < 3 * law.alpha_err < 0.12
    assert law.above(200 * per_count).to_value(1 / u.day) == pytest.approx(300 * 10**-0.8, rel=0.1)
    row = law.table[np.abs(law.table["fluence"] - 200 * per_count).argmin()]
    assert abs(row["frequency"] - 300 * 10**-0.8 / u.day) < 3 * row["frequency_err"]
    assert analysis.flare_frequency(flares, minimum=50 * per_count).alpha < 1.65
    assert "corrected" in law.plot().get_legend_handles_labels()[1]


def test_the_frequency_of_a_curves_own_flares():
    curve = drawn(lambda t: 10 + flare(t, 300, 50))
    flares = curve.find_flares(distance=3 * u.pc)
    completeness = analysis.flare_completeness(curve, [1, 8, 50], trials=10, seed=1)
    with pytest.warns(GalexWarning, match="needs 3 flares"):
        law = analysis.flare_frequency(flares, completeness)
    assert law.table["observed"][0].value == pytest.approx(96)
    assert 0.02 < law.minimum / flares["energy"][0] < 0.3
    with pytest.raises(ValueError, match="try larger"):
        analysis.flare_frequency(flares, completeness[:1])
    with pytest.raises(ValueError, match="from find_flares"):
        analysis.flare_frequency(completeness)


def test_an_oscillation_is_found_and_a_plain_flare_has_none():
    def curve(share, seed):
        def rate_at(t):
            return 5 + flare(t, 250, 300, 20, 100) * (1 + share * np.sin(2 * np.pi * t / 35))

        return drawn(rate_at, step=5, seed=seed)

    (found,) = analysis.flare_oscillation(curve(0.3, 1))
    assert found["period"].value == pytest.approx(35, abs=0.7)
    assert found["false_alarm_probability"] < 0.01
    assert not found["near_dither"]
    for seed in range(5):
        assert analysis.flare_oscillation(curve(0, seed))["false_alarm_probability"][0] > 0.02
    with pytest.warns(GalexWarning, match="were not searched"):
        assert np.isnan(analysis.flare_oscillation(curve(0, 1), window=1 * u.hour)["period"][0])
    with pytest.raises(ValueError, match="use shorter bins"):
        analysis.flare_oscillation(curve(0, 1).rebin(30 * u.s))


def test_the_frequency_over_several_searches():
    tables = [
        drawn(lambda t, at=at: 10 + flare(t, at + 300, 50), [(at, 900)]).find_flares()
        for at in (0, 20_000, 40_000)
    ]
    quiet = drawn(lambda t: 10 + 0 * t, [(60_000, 900)]).find_flares()
    law = analysis.flare_frequency([*tables, quiet])
    assert law.table["observed"][-1].value == pytest.approx(3 / 3600 * 86400)
    with pytest.warns(GalexWarning, match="give the tables as a list"):
        analysis.flare_frequency(vstack(tables))


def test_an_injected_flare_has_its_size_in_a_corrected_curve(scene, crossing):
    curve = crossing.correct_coverage()
    poor = int(np.argmin(np.abs(curve["coverage"] - 0.6)))
    assert curve["coverage"][poor] < 0.8
    plateau = Flare(scene.start, 2000, 1e6 * u.s, 1e6 * u.s)
    added = analysis.inject_flare(curve, plateau, seed=1)["rate"] - curve["rate"]
    assert added[poor].value == pytest.approx(2000, rel=0.05)


def test_a_colour_from_different_apertures_warns():
    fuv, nuv = (example_field(band=band).to_lightcurve() for band in ("FUV", "NUV"))
    with pytest.warns(GalexWarning, match="the apertures differ"):
        analysis.color(fuv, nuv)
    assert len(analysis.color(fuv.correct_aperture(), nuv.correct_aperture())) == 2
