"""The phase-domain admittance matrix, factorised, with some nodes held at a known voltage."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from fltool.arrays import Array, apply
from fltool.network.model import Feeder

NO_NODES = np.empty(0, int)
# Gives a winding with no path to ground a defined voltage.
_LEAKAGE_S = 1e-10


def gather(size: int, nodes: Array, currents_a: Array) -> Array:
    """Currents summed onto their nodes, as one vector."""
    vector = np.zeros(size, complex)
    np.add.at(vector, nodes.ravel(), currents_a.ravel())
    return vector


def source_injection_a(feeder: Feeder) -> Array:
    """The sources as Norton currents."""
    devices, rows = feeder.devices, feeder.sources
    return gather(feeder.size, devices.nodes[rows], apply(devices.y_s[rows], devices.emf_v[rows]))


def admittance_matrix(feeder: Feeder, load_y_s: Array) -> sparse.csc_array:
    """The whole network, with each row of `feeder.loads` as the admittance `load_y_s`. Complex and symmetric."""
    lines, devices, loads = feeder.lines, feeder.devices, feeder.loads
    own, mutual = lines.y_series_s + lines.y_end_s, -lines.y_series_s
    stamps = [
        (lines.nodes1, lines.nodes1, own),
        (lines.nodes2, lines.nodes2, own),
        (lines.nodes1, lines.nodes2, mutual),
        (lines.nodes2, lines.nodes1, mutual),
        (devices.nodes, devices.nodes, devices.y_s * devices.in_service[:, None, None]),
        (loads.nodes, loads.nodes, load_y_s[:, None, None] * np.array([[1, -1], [-1, 1]])),
    ]
    diagonal = np.arange(feeder.size)
    entries = [(diagonal, diagonal, np.full(feeder.size, _LEAKAGE_S))]
    for row_nodes, column_nodes, y_s in stamps:
        element, row, column = np.nonzero((y_s != 0) & (row_nodes >= 0)[:, :, None] & (column_nodes >= 0)[:, None, :])
        entries.append((row_nodes[element, row], column_nodes[element, column], y_s[element, row, column]))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(feeder.size, feeder.size))


class Circuit:
    """Solves Y v = i for the nodes that are not held. Ground, and nodes that nothing feeds, are held at 0 V."""

    def __init__(self, feeder: Feeder, load_y_s: Array, held: Array = NO_NODES) -> None:
        self.feeder, self.load_y_s, self.held = feeder, load_y_s, held
        self.admittance = y = admittance_matrix(feeder, load_y_s)
        pattern = sparse.csr_array((np.ones(y.nnz), y.indices, y.indptr), shape=y.shape)
        _, island = connected_components(pattern, directed=False)
        self.free = np.isin(island, island[np.concatenate([held, feeder.devices.nodes[feeder.sources].ravel()])])
        self.free[held] = self.free[-1] = False
        self.held_columns = y[:, held]
        columns = np.repeat(np.arange(feeder.size), np.diff(y.indptr))
        values = np.where(self.free[y.indices] & self.free[columns], y.data, y.indices == columns)
        # The matrix with each held node's row and column replaced by those of the identity.
        self.reduced = sparse.csc_array((values, y.indices, y.indptr), shape=y.shape)
        self._factors = splu(
            self.reduced,
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=1,
            options={"SymmetricMode": True},
        )

    def response(self, injected_a: Array) -> Array:
        """The voltages that a vector of currents, or each column of a matrix, causes with the held nodes at 0 V."""
        return self._factors.solve((injected_a.T * self.free).T.astype(complex, copy=False))

    def solve(self, injected_a: Array, held_v: Array) -> Array:
        voltage_v = self.response(injected_a - self.held_columns @ held_v)
        voltage_v[self.held] = held_v
        return voltage_v
