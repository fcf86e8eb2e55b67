"""Each constant and rule of the searches, how to turn it off, and where its loss should show.

A change is "NAME = value", or a piece of source and its replacement. The evidence is a function in
scorecard.py, or else the name of a test.
"""

INF = "float('inf')"
FALSE, LOST, KINDS = "false_signals", "lost_signals", "wrong_kinds"
REAL, TRAPS = "real_flares", "traps"


def _test(name):
    """Make a vetting test pass every signal."""
    return "if statistics.get(n, np.nan) >", f"if n != {name!r} and statistics.get(n, np.nan) >"


ABLATIONS = {
    "bins": {"_LEAST_COVERAGE = 2": "test_beside_a_hotspot_an_energy"},
    "edits": {
        f"_ONE_SCALE = {INF}": "test_a_smoothed_rate",
        "_FEWEST_BLOCKS = 1e9": "test_a_smoothed_rate",
        ("if abs(by_level - 1) <", "if 1e300 <"): "test_noise_or_a_slow_signal",
        f"_SMOOTHED = {INF}": "test_a_smoothed_rate",
        f"_REAL_DIP = {INF}": "test_taking_out_a_large_signal",
    },
    "counting": {
        "_EXPOSURE_ERROR = 0": LOST,
        "_SKY_ORDER = 0": TRAPS,
        "_BINS_PER_ORDER = 3": LOST,
        ("np.maximum(self._steady, self.level)", "self._steady"): FALSE,
    },
    "noise": {
        "_DRIFT_TIME = 1e9": "test_the_baseline_is_fitted",
        "_FLICKER_TIME = 1e-3": REAL,
        "_SETTLING_TIME = 1e9": FALSE,
        "_MOST_SCATTER = 0.4": REAL,
        "_BRIGHT = 1e-9": TRAPS,
        "_STEP = 0": FALSE,
        ("< 2 * DITHER_PERIOD", "< 0"): "test_a_flat_top_that_fills",
        ("if self._is_brief:", "if False:"): "test_a_deep_eclipse_in_a_short_visit",
        ("if size > 1 else", "if False else"): "test_a_fine_ripple",
        ("self._glint = mean(fast)", "pass"): FALSE,
        ("fast.std() * mean", "0 * mean"): FALSE,
        ("np.exp(-0.5 * (apart / size) ** 2)", "0 * apart"): FALSE,
    },
    "periods": {("max(gain / 2, 0)", "0"): "test_short_visits_together"},
    "priors": {"_TAIL = 1e6": FALSE},
    "track": {
        f"_SLEW_TIME = {INF}": "test_steps_between_legs",
        f"_DITHER_SPAN = {INF}": "test_a_bright_stars_step",
        "_LEG_OFFSET = 0": LOST,
        "_USUAL_RADIUS = 0": "test_an_unmasked_hotspot",
        "_LEAST_DITHER = -1": "test_a_star_that_is_not_dithered",
        "_HARMONICS = 1": "test_the_dithers_high_harmonics",
    },
    "signals": {f"_LONGEST_RISE = {INF}": KINDS, f"_SURROUNDINGS = {INF}": TRAPS},
    "matching": {
        "_WIDEST = 0.5": KINDS,
        "_RED_CHANCE = 1e-300": "test_flickering_is_seldom",
        "_PLAIN = 1e6": "test_a_strong_brief_flare",
        ("lost * (1 + mean) > noise.level", "lost < -1e300"): TRAPS,
        ("isinstance(noise, NoiseModel)", "False"): "test_eclipses_that_sines",
    },
    "detection": {
        "_MOST_MODES = 0": "test_many_equal_modes",
        "_STARTING = 0": "test_a_low_start",
        "_EARLY = 1": KINDS,
        ("max(2 * unexplained,", "max(0,"): KINDS,
        ("or 2 * (egress - rise) > least", ""): "test_eclipses_that_sines",
        ("span - ends < extents.TAIL_SECONDS", "False"): "test_a_slow_flare_early",
        "_MOST_ECLIPSED = 0": "test_eclipses_that_sines",
        ("drifts=True", "drifts=False"): "test_a_fading_baseline",
        ("noise.assuming(flickers=True) if", "noise if"): REAL,
        ("judge = self.counting(known)", "pass"): "test_a_slow_egress",
        ("return not vetting", "return 1 or not vetting"): "test_a_masked_hotspot",
        ("ROUNDS if pulled", "0 if pulled"): "test_two_modes_are_listed",
    },
    "extents": {
        "_CORE = 0.9": LOST,
        f"SLOW = {INF}": "test_a_bright_stars_slow_flare",
        "_STILL_HIGH = (2, 2)": REAL,
        "_TAIL_WIDTHS = 1e9": "test_the_baseline_is_fitted",
        "TAIL_SECONDS = 0": "test_the_published_flares_of_gj65",
        "_VALLEY = 1": "test_cr_dra or test_parts_of_cr_dra",
        "_SPLIT_SIGMA = 0": KINDS,
        ("other.kind != PERIOD", "other.kind == FLARE"): "test_a_slow_egress",
    },
    "flares": {
        "_LARGEST_LOSS = 1e9": "test_beside_a_hotspot_an_energy",
        "_LAST_SECONDS = 1e-3": "test_a_flare_that_leaves_no_quiescent",
    },
    "vetting": {
        _test("coverage"): "test_a_masked_hotspot",
        _test("exposure"): FALSE,
        _test("dither"): FALSE,
        _test("centroid"): TRAPS,
        _test("background"): "test_a_pulsator_in_the_annulus",
        _test("comparison"): TRAPS,
        _test("trail"): TRAPS,
        "EXPLAINED = 1e-3": TRAPS,
        ("== 0) < FEWEST_BINS_FOR_PERIOD", "== 0) < 0"): "test_a_period_in_a_visit_that",
        "_DROPOUT = 0": "test_a_dropout_that_gj65s",
        "_ENDS = 6": FALSE,
        "_FAINTEST_ECHO = 1e-6": "test_two_flares_a_lap_apart or test_both_reference_flares",
        f"_FOLLOWED = {INF}": "test_a_dither_of_another_period",
        "_ON_TARGET = 0": "test_an_unseen_star_beside",
        "_ON_STAR = 0": "test_a_star_off_the_apertures_centre",
        "_WANDER = 0": LOST,
        ("max(initial=summed)", "max(initial=0)"): FALSE,
        ("beside | (apart", "beside | False & (apart"): TRAPS,
        (", (star, _ON_STAR)", ""): "test_a_star_off_the_apertures_centre",
    },
    "comparison": {
        "_BRIGHTEST = 1": TRAPS,
        "_NEAREST = 1": "test_a_glint",
        "_BLEND = -1e3": TRAPS,
        f"_JUMP = {INF}": "test_a_jump_that_moves_every_star",
        f"_FLASH = {INF}": TRAPS,
        "_MOST_PARTNERS = 0": TRAPS,
        ("/ gross, amplitude):", "/ gross,):"): "test_a_glint",
    },
    "candidates": {
        f"_SHOWN_CYCLES = {INF}": "test_a_pulsators_own_flare",
        "_RANGE = 0": "test_each_variable_has_its_kind",
    },
    "fitted_rates": {f"_VARIABLE = {INF}": "test_a_slow_variation_is_restored"},
    "instrumental": {
        f"_LEAST_GAIN = -{INF}": "test_remove_dither_leaves_flares",
        ("noise.brightness < _FAINTEST", "False"): "test_a_faint_flare_star_keeps",
    },
}

# These are not tuned. They state a rate or a limit, come from elsewhere, or set only the cost.
FIXED = {
    "stated rates and limits": (
        "FEWEST_BINS FEWEST_BINS_FOR_PERIOD FEWEST_CYCLES FEWEST_QUIESCENT _FEWEST MAX_GAP SURE "
        "PERIOD_FALSE_ALARM _FALSE_ALARM_TIME MOST_PERIODS _MOST_STEPS _THRESHOLD MAX_FREQUENCIES "
        "_RIVAL _ALIAS_SIGMA _FAINTEST _LONGEST_STEP _SINE_TERMS RESOLVED"
    ),
    "published, or checked by bench_false_flares.py": "_DECAYS _RISE _TRIALS_PER_BIN",
    "grids and cost": (
        "DRIFTS RIPPLES LENGTHS _KNOTS _MOST_CELLS _QUICK_LOOK _LONGEST_TRANSFORM _MOST_RIVALS "
        "_NO_RIVALS _MOST_BLOCKS _POINTS_PER_CELL _RED_TIMES _RED_AMPLITUDES ROUNDS"
    ),
    "numerical guards": "_LEAST_EXPECTED _LEAST_SMEARING _TOUCHING _LARGEST_CHANGE",
    "the table of the tests, which are turned off one by one": "TESTS",
}
