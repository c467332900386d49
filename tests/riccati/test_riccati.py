"""The Riccati solvers, against the paper's printed solutions, SciPy's dense solver and the equation itself."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_are

from rprbt_cli.mna.dynamics import DescriptorStates, States
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.model.operators import ModalStates
from rprbt_cli.model.spectral_zeros import hamiltonian_eigenvalues
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.reduce.projection.rounds import SOLVERS
from rprbt_cli.riccati.equation import Equation
from rprbt_cli.riccati.radi import radi
from rprbt_cli.riccati.shifts import Shifts, ritz_shifts
from rprbt_cli.support.settings import Settings

HANKEL = {1: [0.45195572, 0.44357239, 0.09742357, 0.08702708], 2: [0.99553198, 0.38257279, 0.22519651]}
EPSILON = {1: 0.0, 2: 1e-5}


def equation_of(index, sections=2, path="are", form="z", epsilon=None):
    network = oracle.network(*oracle.ladder(index, sections, 1.0, 1.0))
    system = stamp(network.circuit, network.ports, form)
    states = States(system, Structure(system))
    M0 = states.laurent.signature[:, None] * states.laurent.M0
    feedthrough = M0 + M0.T + (EPSILON[index] if epsilon is None else epsilon) * np.eye(2)
    return Equation.positive_real(states if path == "are" else DescriptorStates(states), feedthrough)


def solved(equation, solver="radi", shifts="adaptive"):
    for now in SOLVERS[solver](equation, Shifts(equation, shifts, 10, 1000)):
        assert now.steps < 1000
        if now.residual < 1e-13:
            return gramian(now)


def gramian(iterate):
    Z = np.hstack(iterate.Z)
    return Z @ Z.T


def dense(equation):
    """Return Â − B C, B and C of the paper's ARE, on the states that obey the constraints, and a basis of those."""
    states = equation.dynamics
    values, U = np.linalg.eigh(states.project(np.eye(len(states.b))))
    U = U[:, values > 0.5]
    B = U.T @ (states.sign * equation.B)
    C = equation.C.T @ U
    return U.T @ states.solve_E(states.multiply(U)) - B @ C, B, C, U


def care(A, B, C):
    """Solve AᵀX + X A + X B Bᵀ X + CᵀC = 0."""
    return solve_continuous_are(A, B, C.T @ C, -np.eye(B.shape[1]))


def test_index_1_example_gives_the_printed_x_and_y():
    equation = equation_of(1)
    Y = solved(equation)
    S = np.diag([1, 1, -1, -1])
    X = [
        [0.3439, 0.1466, -0.1298, -0.1383],
        [0.1466, 0.2945, 0.1298, 0.0084],
        [-0.1298, 0.1298, 0.4904, 0.0804],
        [-0.1383, 0.0084, 0.0804, 0.1499],
    ]
    A, B, C, _ = dense(equation)

    assert_allclose(S @ Y @ S, X, atol=5e-5)
    assert_allclose(care(A, B, C), S @ Y @ S, atol=1e-10)
    assert_allclose(care(A.T, C.T, B.T), Y, atol=1e-10)


def test_index_2_example_gives_the_printed_solutions_on_both_paths():
    Y = [[0.996, 2.12e-4, 1.69e-3], [2.12e-4, 0.397, -0.0933], [1.69e-3, -0.0933, 0.239]]
    assert_allclose(solved(equation_of(2))[:3, :3], Y, rtol=4e-3)

    papers = [0, 2, 5, 6, 4]  # two capacitor voltages, two currents, and the voltage of the inductor cutset
    X = [
        [1.0, 2.1e-4, 1.7e-3, 0, 2.1e-4],
        [2.1e-4, 0.40, -0.093, 0, 0.40],
        [1.7e-3, -0.093, 0.24, 0, -0.093],
        [0, 0, 0, 0, 0],
        [2.1e-4, 0.40, -0.093, 0, 0.40],
    ]
    assert_allclose(solved(equation_of(2, path="gare"))[np.ix_(papers, papers)], X, rtol=0.015, atol=1e-12)


@pytest.mark.parametrize("form", "zyh")
@pytest.mark.parametrize("index", [1, 2])
def test_one_solution_satisfies_both_gares(index, form):
    equation = equation_of(index, 3, "gare", form, epsilon=0.01)
    X = solved(equation)
    B = equation.B
    C = equation.C
    E, A = (M.toarray() for M in equation.dynamics.pencil.matrices())

    for F, G in ((B, C), (C, B)):
        half = (A - F @ G.T) @ X @ E
        assert_allclose(half + half.T + E @ X @ G @ G.T @ X @ E + F @ F.T, 0, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("shifts", "form"), [("adaptive", "z"), ("adaptive", "y"), ("adaptive", "h"), ("sml", "z"), ("lrg", "z")]
)
@pytest.mark.parametrize("index", [1, 2])
def test_every_solver_agrees_with_scipy_on_both_paths(index, shifts, form, solver):
    equation = equation_of(index, 4, "are", form, epsilon=0.05)
    A, B, C, U = dense(equation)
    expected = U @ care(A.T, C.T, B.T) @ U.T
    F = equation.dynamics.F

    assert_allclose(solved(equation, solver, shifts), expected, atol=1e-9)
    assert_allclose(F @ solved(equation_of(index, 4, "gare", form, 0.05), solver, shifts) @ F.T, expected, atol=1e-9)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_residual_factor_is_the_true_residual(solver):
    equation = equation_of(1, 6)
    A, B, C, _ = dense(equation)
    shifts = iter([-0.7, -0.4 + 1.1j, -2.0])
    iterates = SOLVERS[solver](equation, lambda now: next(shifts))
    now = [next(iterates) for _ in range(4)][-1]
    Y = gramian(now)
    R = equation.dynamics.sign * now.R

    assert now.steps == 4 and np.isrealobj(Y)
    assert_allclose(A @ Y + Y @ A.T + Y @ C.T @ C @ Y + B @ B.T, R @ R.T, atol=1e-12)


def test_a_conjugate_pair_takes_one_factorisation(monkeypatch):
    equation = equation_of(1, 6)
    calls = []
    factor = equation.dynamics.factor
    monkeypatch.setattr(equation.dynamics, "factor", lambda s: calls.append(s) or factor(s))
    iterates = radi(equation, lambda now: -0.4 + 1.1j)

    assert [next(iterates).steps for _ in range(3)] == [0, 2, 4] and len(calls) == 2


@pytest.mark.parametrize("path", ["are", "gare"])
@pytest.mark.parametrize("smallest", [True, False])
def test_ritz_shifts_find_the_extreme_eigenvalue_of_the_hamiltonian(path, smallest):
    A, B, C, _ = dense(equation_of(2, 20, epsilon=0.01))
    radii = abs(np.linalg.eigvals(np.block([[A, B @ B.T], [-C.T @ C, -A.T]])))

    shifts = np.array(ritz_shifts(equation_of(2, 20, path, epsilon=0.01), 10, smallest))

    assert (shifts.real < 0).all()
    assert_allclose(abs(shifts[-1 if smallest else 0]), radii.min() if smallest else radii.max(), rtol=1e-6)


@pytest.mark.parametrize("path", ["are", "gare"])
@pytest.mark.parametrize("index", [1, 2])
@pytest.mark.parametrize(("unit", "band"), [(1.0, (1e4, 1e10)), (1.0, (1e-3, 10)), (1e-9, (1e4, 1e10))])
def test_two_section_ladders_have_the_known_hankel_values(index, path, unit, band):
    network = oracle.network(*oracle.ladder(index, 2, unit, unit))

    outcome = reduce_by_projection(network, Settings(*band, method="rprbt", path=path, epsilon=EPSILON[index]))

    assert (outcome.failure, outcome.balancing.path, outcome.balancing.riccati.converged) == (None, path, True)
    assert_allclose(outcome.balancing.hankel_values, HANKEL[index], atol=1e-7)
    if index == 2:  # from the Hamiltonian's eigenvectors in 60 digits, as this equation is ill-conditioned
        assert_allclose(outcome.balancing.hankel_values, [0.9955319746, 0.3825726998, 0.2251964460], rtol=0, atol=5e-9)


def lossy_line_model():
    network = oracle.network(*oracle.line(8, ohm=0.5))
    return reduce_by_projection(network, Settings(fmax=3e11, method="band", tol=1e-6)).model.modal


def test_damping_a_model_moves_its_argument():
    model = lossy_line_model()
    s = np.array([0, 3e10j, 2e11 + 1e12j])
    tau = 1e-13

    assert_allclose(model.damped(tau).proper(s), model.proper(s / (1 + s * tau)), rtol=1e-9)


def test_leja_points_solve_a_resonant_equation_in_as_many_steps_as_it_has_states():
    model = lossy_line_model()
    epsilon = np.eye(2)
    states = ModalStates(model)
    equation = Equation.positive_real(states, 2 * states.laurent.M0 + epsilon)
    shifts = Shifts(equation, "adaptive", 0, 1000, eigenvalues=hamiltonian_eigenvalues(model, np.ones(2), epsilon))
    shifts.aim_at(1e-12)

    now = next(now for now in radi(equation, shifts) if not shifts.planned)

    B = equation.B
    S = states.sign
    half = (states.multiply(np.eye(model.order)) - B @ B.T) @ gramian(now) * S.T
    feedback = S * gramian(now) @ B
    assert now.steps <= model.order
    assert_allclose(half + half.T + feedback @ feedback.T, -B @ B.T, atol=1e-8 * abs(B @ B.T).max())
