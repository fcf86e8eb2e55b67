"""`survey.measure_many`, for events whose exposure is known only once they have all passed."""

from collections.abc import Callable, Iterable

import numpy as np

from .._binning.bins import Timeline
from .._inputs.targets import Targets
from .._instrument.calibration import Recipe
from .._instrument.observation import Observation
from .._support.arrays import Columns
from . import aperture_sums, survey
from .neighbours import light_columns


def measure(
    runs: Iterable[survey.Run],
    planned: Observation,
    recipe: Callable[[], Recipe],
    targets: Targets,
    plan: survey.Plan,
) -> Columns | None:
    """The sums of every bin. ``recipe`` gives the true observation, after the last run.

    Events are summed in segments of time, whose edges follow from the pointing alone. So the
    ``planned`` observation, which is open throughout, has the same segments as the true one.
    """
    stays = survey._stays(planned, targets, plan)
    if not stays:
        return None
    group = np.repeat(np.arange(len(stays)), [len(members) for _, members in stays])
    targets = targets.take(np.concatenate([members for _, members in stays]))
    timelines = [Timeline(plan.rule, planned, on_target) for on_target, _ in stays]
    sums, first = survey._sum_runs(runs, targets, timelines, group, plan)

    observation, calibration = (done := recipe()).observation, done.calibration
    timelines = [Timeline(plan.rule, observation, on_target) for on_target, _ in stays]
    exposed = np.array([timeline.exposure.any() for timeline in timelines])[group]
    if not exposed.any():
        return None
    targets, group, first = targets.take(exposed), group[exposed], first[exposed]
    shapes, parts = targets.shapes(plan.reach), []
    pointing = survey._trace(observation, calibration, shapes, timelines, group, plan)
    for members, ring, columns in pointing:
        timeline = timelines[group[members[0]]]
        edges = len(timeline.edges)
        own = sums[first[members[0]] :][: len(members) * len(plan.rings) * edges]
        by_ring = own.reshape(len(members), len(plan.rings), edges, -1).transpose(1, 3, 2, 0)
        outer = None if plan.annulus is None else by_ring[-1]
        columns |= aperture_sums.from_sums(
            timeline, [shapes[k] for k in members], by_ring[ring], outer
        )
        columns |= light_columns(
            observation, timeline, [plan.regions(shapes[k], ring) for k in members]
        )
        columns |= {"source": targets.source[members], "radius": np.array(plan.radii[ring])}
        parts.append(aperture_sums.finish(observation, timeline, columns, len(members)))
    return survey.drained(parts)
