"""A small feeder whose states OpenDSS solves, for records of several stages."""

import numpy as np

from fltool import locate, read_site
from fltool.network.opendss.engine import compiled
from tests.support.records import staged

FEEDER = """new circuit.small bus1=sub basekv=12.47 r1=0.1 x1=1.2 r0=0.1 x0=1.0
new linecode.main nphases=3 r1=0.2 x1=0.4 r0=0.5 x0=1.3 c1=9 c0=4 units=km
new linecode.tap nphases=1 rmatrix=[0.8] xmatrix=[0.8] cmatrix=[6] units=km
new line.l1 bus1=sub bus2=b1 linecode=main length=2 units=km
new line.l2 bus1=b1 bus2=b2 linecode=main length=2 units=km
new line.l3 bus1=b2 bus2=b3 linecode=main length=2 units=km
new line.l4 bus1=b3 bus2=b4 linecode=main length=2 units=km
new line.tap phases=1 bus1=b2.1 bus2=end.1 linecode=tap length=1 units=km
new transformer.plant buses=[b1 low] conns=[delta wye] kvs=[12.47 0.48] kvas=[1500 1500] xhl=5.75 %loadloss=1
new load.plant bus1=low kv=0.48 kw=600 pf=0.9
new load.d2 bus1=b2 kv=12.47 kw=1300 pf=0.95
new load.d3 bus1=b3 kv=12.47 kw=1100 pf=0.95
new load.d4 bus1=b4 kv=12.47 kw=900 pf=0.95
new load.tap phases=1 bus1=end.1 kv=7.2 kw=200 pf=0.95
new line.tie bus1=b4 bus2=beyond switch=yes enabled=no
set voltagebases=[12.47 0.48]
calcvoltagebases
"""
NEIGHBOUR = (
    "new line.other bus1=sub bus2=far linecode=main length=3 units=km",
    "new load.other bus1=far kv=12.47 kw=9000 pf=0.95",
)
TRIPPED = [1, 1, 1, 0, 0, 0]


def ground_fault(node):
    return f"new fault.at_{node.replace('.', '_')} phases=1 bus1={node} r=0.3"


class Small:
    """The feeder, with a recorder at the substation that measures the current of `element`."""

    def __init__(self, folder, element="line.l1", script=FEEDER):
        self.model, self.element = folder / "small.dss", element
        self.model.write_text(script)
        (folder / "recorders.csv").write_text(f"recorder,bus,element\nSUB,sub,{element}\n")
        self.site = read_site(self.model)

    def state(self, *commands, element=None):
        with compiled(self.model) as opendss:
            opendss.engine.Text.Commands([*commands, "solve"])
            opendss.circuit.SetActiveElement(element or self.element)
            measured = opendss.circuit.ActiveCktElement
            sign = -1 if self.element.startswith("vsource") else 1
            return np.append(measured.Voltages.view(complex)[:3], sign * measured.Currents.view(complex)[:3])

    def locate(self, *stages, **options):
        return locate(self.site, staged(*stages, name="SUB", offset_s=0.008), **options)
