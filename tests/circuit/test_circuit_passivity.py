"""The test and the repair of C and L, against dense eigenvalues."""

import numpy as np
import pytest
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, kron
from spice_reading import read

from rprbt_cli.circuit.definite import indefinite_blocks
from rprbt_cli.circuit.elements import Branches, Circuit, Origin
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.errors import InputError


def chain(n):
    return diags_array([1.0, 1.0], offsets=[-1, 1], shape=(n, n))


def grid(n):
    return kron(chain(n), eye_array(n)) + kron(eye_array(n), chain(n))


# A symmetric K with its smallest eigenvalue, for each way of testing: batched, dense, banded and sparse.
SHAPES = {
    "small": (chain(5), -2 * np.cos(np.pi / 6)),
    "dense": (csr_array(1 - np.eye(300)), -1.0),
    "banded": (chain(5000), -2 * np.cos(np.pi / 5001)),
    "sparse": (grid(70), -4 * np.cos(np.pi / 71)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_singular_block_passes_and_one_just_beyond_fails(shape):
    K, smallest = SHAPES[shape]
    blocks = [eye_array(K.shape[0]) - K * (1 + excess) / smallest for excess in (0, 1e-9, -0.5, 0.5)]
    block, failed = indefinite_blocks(csr_array(block_diag(blocks)))
    assert failed.tolist() == block[[K.shape[0], -1]].tolist()


@pytest.mark.parametrize("shape", ["small", "sparse"])
def test_repair_weakens_only_the_block_at_fault_and_no_more_than_needed(shape):
    K, smallest = SHAPES[shape]
    entries = block_diag([K, chain(2)]).tocoo()
    upper = entries.row < entries.col
    n = entries.shape[0]
    couplings = Branches.of(entries.row[upper], entries.col[upper], entries.data[upper] * 0.9)
    circuit = Circuit(2, inductors=Branches.of(np.ones(n), np.zeros(n), np.ones(n)), couplings=couplings)
    repaired, (warning,) = ensure_passive(circuit, repair=True)
    assert repaired.couplings.value[-1] == 0.9 == couplings.value[0]
    assert repaired.couplings.value[:-1] == pytest.approx(-1 / smallest, rel=1e-5)
    assert repaired.couplings.value[0] < -1 / smallest
    assert "--repair multiplied couplings by" in warning


def smallest_eigenvalue(capacitors, nodes):
    A = (np.eye(nodes)[:, capacitors.a] - np.eye(nodes)[:, capacitors.b])[1:]
    return np.linalg.eigvalsh(A * capacitors.value @ A.T)[0]


def test_negative_capacitors_are_refused_exactly_if_the_matrix_is_indefinite():
    draw = np.random.default_rng(0)
    refused = 0
    for _ in range(100):
        value = draw.choice([-0.5, 0, 0.5, 1, 1, 2], 14) * 1e-15
        capacitors = Branches.of(*draw.integers(0, 7, (2, 14)), value, np.arange(14))
        circuit = Circuit(7, capacitors=capacitors, origin=lambda card: Origin(f"c{card}", f"file:{card}"))
        repaired, _ = ensure_passive(circuit, repair=True)
        assert smallest_eigenvalue(repaired.capacitors, 7) > -1e-27
        changed = repaired.capacitors.value != value
        assert (value[changed] < 0).all()
        assert changed.any() == (smallest_eigenvalue(circuit.capacitors, 7) < -1e-27)
        if changed.any():
            refused += 1
            with pytest.raises(InputError, match=f"c{np.flatnonzero(changed)[0]} = "):
                ensure_passive(circuit)
    assert 20 < refused < 80


def test_a_tiny_negative_capacitor_is_not_hidden_by_a_large_one_elsewhere(tmp_path):
    with pytest.raises(InputError, match="C2 = -1e-18 F"):
        read(tmp_path, "C1 a 0 1 | R1 a b 1 | C2 b 0 -1e-18")


def test_a_short_lends_a_node_the_capacitance_of_its_other_end(tmp_path):
    assert read(tmp_path, "C1 a 0 2f | V1 a b 0 | C2 b 0 -1f").circuit.capacitors.value.tolist() == [2e-15, -1e-15]


def test_repair_spares_harmless_capacitors_and_reports_the_others(tmp_path):
    network = read(tmp_path, "C1 a 0 9f | C2 a 0 -1f | C3 a b 1f | C4 b 0 -3f", repair=True)
    assert network.circuit.capacitors.value.tolist() == [9e-15, -1e-15, 1e-15, 0]
    assert f"C4 = -3e-15 F ({tmp_path}/deck.sp:5)" in network.warnings[0]
