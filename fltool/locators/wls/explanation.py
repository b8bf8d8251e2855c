"""What the fit says of one place: the fault's resistance and arc, and each measurement beside its prediction."""

from dataclasses import dataclass, replace

from fltool.locators.finding import Place
from fltool.locators.wls.search import Estimate, Search
from fltool.phases.faults import reported_ohm
from fltool.records.channels import SIGNALS
from fltool.result import Residual


@dataclass(frozen=True, eq=False)
class Explanation:
    search: Search
    estimate: Estimate

    def completed(self, place: Place) -> Place:
        """The resistance is what is left besides the arc."""
        point, arc = self.estimate.at(place.line, place.fraction), self.search.errors.arc
        fault, phase_ohm = point.fault, max(0.0, point.fault.phase_ohm - self.search.errors.arc_ohm(point.fault_a).real)
        resistance_ohm = reported_ohm(fault.fault_type, phase_ohm, fault.ground_ohm)
        return replace(place, resistance_ohm=resistance_ohm, arc_v=arc.voltage_v if arc and arc.is_plain else None)

    def residuals(self, place: Place) -> tuple[Residual, ...]:
        point, prefault = self.estimate.at(place.line, place.fraction), self.search.prefault
        probes, lines, weighting = self.search.probes, prefault.feeder.lines, point.weighting
        line, x = point.fault.line, point.fault.fraction
        transfer = (1 - x) * probes.transfer[lines.nodes1[line]] + x * probes.transfer[lines.nodes2[line]]
        left = weighting.residual[point.covariance] - point.fault_a @ (probes.own_share(line, x) - transfer)
        measured = probes.with_angles(probes.during, probes.read(weighting.open_v))
        return tuple(
            Residual(
                prefault.measured[probes.entry[k]][0].name,
                SIGNALS[probes.signal[k]],
                "VA"[probes.signal[k] // 3],
                round(float(abs(measured[k])), 2),
                round(float(abs(measured[k] - left[k])), 2),
                round(float(abs(left[k]) / weighting.sigma[point.covariance, k]), 2),
            )
            for k in range(len(probes))
        )
