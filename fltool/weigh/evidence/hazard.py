"""The lines' own fault rates as evidence."""

import numpy as np

from fltool.notes import Note
from fltool.site import Site
from fltool.weigh.evidence.term import Term

_LEAST_SHARE = 0.02  # of the feeder's mean rate: a line that has never had a fault can still have one


def hazard_terms(site: Site) -> list[Term]:
    if site.hazard is None:
        return []
    searched = site.feeder.faultable
    mean = np.average(site.hazard[searched], weights=site.feeder.lines.length_m[searched])
    low, high = site.hazard[searched].min(), site.hazard[searched].max()
    says = Note("fault_rates", low=low, high=high)
    return [Term("hazard", np.log(np.maximum(site.hazard / mean, _LEAST_SHARE)), says, concerns="any place")]
