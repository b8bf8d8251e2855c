"""Split a branched feeder into mono-lateral subsystems, which have no branches (Hamdouche et al. 2022, section 2)."""

import numpy as np

from fltool.errors import InputError
from fltool.locators.radial.tree import tree_of, why_not_radial
from fltool.phases.arrays import Array
from fltool.site import Recorder, Site

NONE_INDICATED = "the fault indicators point to no line that has the faulted phases; check them against the record"


def mono_lateral_subsystems(site: Site, head: Recorder | None = None) -> list[Array]:
    """Split the searched lines downstream of the recorder `head` into runs that never branch.

    `head` is the substation recorder, and defaults to the site's reference recorder. Each run is an array of rows of
    `feeder.lines`, from the source outwards. At every fork, a run continues along the branch that reaches furthest. The
    first run is the trunk. A sensor on the first line of each other run is enough to identify the faulted run.
    """
    head = head or site.recorders[0]
    if problem := why_not_radial(site, head):
        raise InputError(f"{site.folder}: {problem}")
    tree = tree_of(site, head)
    far, buses = tree.far[tree.sections], tree.order[1:]
    end_m = np.zeros(len(tree.parent))
    end_m[far] = tree.distance_m[far]
    furthest_m = tree.over_subtrees(end_m, np.maximum)
    ranked = buses[np.argsort(-furthest_m[buses], kind="stable")]
    _, carries_on = np.unique(tree.parent[ranked], return_index=True)
    # A run is labelled by the position of its first bus, which is greater than that of any run that leads to it.
    label = tree.position.copy()
    label[ranked[carries_on]] = 0
    run = tree.along_paths(label, np.maximum)[far]
    by_run = np.argsort(run, kind="stable")
    return np.split(tree.sections[by_run], np.flatnonzero(np.diff(run[by_run])) + 1)
