import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from helpers import TRIAL, Counted, nlevp, worst_error
from repro.cases.diffusion import Diffusion
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator, PchipInterpolator, make_interp_spline

import repro
from benchmarks import random_families as families
from repro.linalg.rational import relocated

A, B, C = np.random.default_rng(0).standard_normal((3, 9, 9))
R = np.random.default_rng(1).uniform(0, 12, (9, 9))


def waves(mu):
    return A * np.exp(1j * mu * R)


def between(trial, count=60):
    fractions = (1 - np.cos(np.pi * np.random.default_rng(0).random((count, *np.shape(trial)[1:])))) / 2
    return trial.min(axis=0) + np.ptp(trial, axis=0) * fractions


def learned(assemble, trial, tol=1e-10, **options):
    counted = Counted(assemble)
    surrogate = repro.learn(counted, trial, tol, **options)
    assert worst_error(surrogate, assemble, between(trial)) < 10 * tol
    return surrogate, len(counted.calls)


@pytest.mark.parametrize(
    ("family", "most"),
    [
        (families.quadratic, (6, 6)),
        (families.ports, (12, 20)),
        (families.matched_layer, (21, 33)),
        (families.morphing, (14, 20)),
        (lambda: (Diffusion().assemble, np.linspace(1, 3, 401)), (13, 16)),
        (families.poisson_ratio, (12, 12)),
        (families.drude, (12, 12)),
        (families.shell, (12, 12)),
    ],
)
def test_assemblies_with_their_checks(family, most):
    assert all(learned(*family(), tol)[1] <= limit for tol, limit in zip((1e-6, 1e-10), most, strict=True))


@pytest.mark.parametrize("function", [np.exp, np.cos, np.log, lambda mu: np.tanh(3 * mu - 5), lambda mu: mu**mu])
def test_a_smooth_family_costs_at_most_three_more_than_chebyshev(function):
    def assemble(mu):
        return A + function(mu) * B

    def chebyshev_error(count):
        nodes = 2 + np.cos(np.pi * (np.arange(count) + 0.5) / count)
        values = BarycentricInterpolator(nodes, [assemble(mu) for mu in nodes])(TRIAL)
        return max(np.linalg.norm(v - assemble(mu)) / np.linalg.norm(v) for mu, v in zip(TRIAL, values, strict=True))

    assert learned(assemble, TRIAL, 1e-8)[1] <= 3 + next(n for n in range(2, 99) if chebyshev_error(n) <= 1e-8)


@pytest.mark.parametrize("name", ["photoniccrystal_288", "pillbox_smallA", "speaker_box"])
def test_public_nonlinear_families(samples, name):
    assert learned(*nlevp(samples, name)[1:])[1] <= 12


@pytest.mark.parametrize(("count", "shared", "most"), [(4, False, 13), (9, False, 24), (5, True, 21)])
def test_a_prony_series_over_many_decades(count, shared, most):
    def assemble(w):
        return A + sum(np.roll(B, 0 if shared else k) * 1j * w / (1j * w + 10.0**k) for k in range(count))

    trial = np.geomspace(0.1, 10.0**count, 401)
    surrogate, calls = learned(assemble, trial)
    assert calls <= most and worst_error(surrogate, assemble, trial[::5]) < 1e-9


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("pole", [-0.05, 0.5 + 0.05j])
def test_a_multiple_pole_beside_the_range(order, pole):
    def assemble(mu):
        return A + sum(np.roll(B, power) / (mu - pole) ** power for power in range(1, order + 1))

    _, calls = learned(assemble, np.linspace(0, 1, 401), tol=1e-8)
    assert calls <= 20


def test_relocation_finds_small_poles_as_well_as_large_ones():
    poles = 1j * 10.0 ** np.arange(-9, 1)
    points = np.geomspace(1e-10, 10, 40)
    values = poles / (points[:, None] - poles)
    found = relocated(1.1 * poles, points, values, np.ones(1), np.ones((len(points), 1)))
    assert np.abs(found[np.argsort(np.abs(found))] / poles - 1).max() < 1e-11


HARD_SEEDS = [103, 269, 536, 557, 754, 5074, 7122, 7349, 7565, 9848, 9918, 10295, 10470, 10955, 12748, 13904]


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 11, 15, *HARD_SEEDS])
def test_a_random_family_is_right_or_warned_of(seed):
    outcome = families.attempt(seed)
    assert outcome.error <= 10 or outcome.warnings
    assert not outcome.warnings or re.search("kink|jump", outcome.kinds)


def test_a_jump_along_one_axis_does_not_use_up_max_size():
    outcome = families.attempt(5095)
    assert outcome.assemblies < 150 and "a jump" in outcome.warnings[0]


@pytest.mark.parametrize("count", [2, 3, 6])
def test_an_affine_family(count):
    rng = np.random.default_rng(count)
    terms = rng.standard_normal((count + 1, 7, 7))
    surrogate, calls = learned(lambda mu: np.tensordot(np.r_[1, mu], terms, 1), rng.uniform(-1, 2, (300, count)))
    assert calls <= 2 * count + 6 and len(surrogate.nodes) == count + 1 and "do not interact" in str(surrogate)


def test_parameters_that_interact_and_a_pole_that_moves():
    trial = np.random.default_rng(0).uniform(1, 2, (400, 3))
    surrogate, calls = learned(lambda mu: A / (mu[0] + mu[1]) + mu[2] * B, trial, 1e-8)
    assert calls < 121 and "these interact: mu[0] with mu[1]\n" in str(surrogate)


@pytest.mark.parametrize("assemble", [waves, families.drude()[0], lambda mu: A * np.exp(mu * R / 4) + B / mu])
def test_what_was_found_can_be_pasted_as_a_declaration(assemble):
    text = str(repro.learn(assemble, TRIAL, 1e-8))
    names = {"repro": repro, "np": np}
    exec(re.search(r"terms = .*", text)[0], names)
    plan = repro.plan(names["terms"], TRIAL, tol=1e-6, real="real=True" in text)
    assert worst_error(plan.build(assemble), assemble, TRIAL[::7]) < 1e-5


def test_units_change_neither_the_cost_nor_the_accuracy():
    units = np.outer(*10 ** np.random.default_rng(0).uniform(-6, 6, (2, 9)))
    corner = np.outer(units.min(axis=1) == units.min(), units.min(axis=0) == units.min())

    def assemble(mu):
        return A + mu * B + corner * np.sin(4 * mu)

    counted = Counted(lambda mu: units * assemble(mu))
    assert worst_error(repro.learn(counted, TRIAL).map(lambda a: a / units), assemble, TRIAL) < 1e-9
    assert abs(len(counted.calls) - learned(assemble, TRIAL)[1]) <= 2


@pytest.mark.parametrize("rough", [lambda mu: abs(mu - 1.7321), lambda mu: 1e-3 * (mu > 1.7321)])
def test_a_kink_or_a_jump_is_located(rough):
    with pytest.warns(repro.AccuracyWarning, match="kink, a jump") as caught:
        surrogate = repro.learn(lambda mu: A * np.exp(mu) + rough(mu) * B, TRIAL)
    assert float(re.search(r"near mu = (\S+)", str(caught[0].message))[1]) == pytest.approx(1.7321, abs=0.03)
    assert surrogate.error > 1e-10


@pytest.mark.parametrize("interpolator", [PchipInterpolator, lambda x, y: make_interp_spline(x, y, k=1)])
def test_a_table_is_not_called_noise(interpolator):
    modulus = interpolator([20, *range(100, 1200, 100)], [210, 207, 199, 191, 181, 168, 149, 122, 96, 71, 52, 41])

    def assemble(T):
        return modulus(T) * np.array([[2.0, -1], [-1, 1]]) + np.diag([0, 10])

    with pytest.warns(repro.AccuracyWarning, match=r'kink.* looks like a table.*breaks=\{"T": '):
        surrogate = repro.learn(assemble, {"T": (20, 1100)}, 3e-8)
    assert worst_error(surrogate, assemble, np.linspace(20, 1100, 217)) < 3 * surrogate.error


def test_noise_is_not_called_a_table():
    rng = np.random.default_rng(0)
    with pytest.warns(repro.AccuracyWarning, match="The matrices are noisy"):
        repro.learn(lambda mu: A * np.exp(mu) + 1e-6 * rng.standard_normal(A.shape), TRIAL)


@pytest.mark.parametrize(("low", "high"), [(1, 1e4), (1e-6, 1e6), (1e6, 1e13)])
@pytest.mark.parametrize(
    "powers",
    [
        lambda w, k, d, m: 1j * w * m - k,
        lambda w, k, d, m: k - w**2 * m,
        lambda w, k, d, m: (1 + 0.02j) * k + 1j * w * d - w**2 * m,
        lambda w, k, d, m: sparse.csc_array(d + 1j * w * m + k / (1j * w)),
    ],
    ids=["first order", "undamped", "damped", "circuit"],
)
def test_powers_are_right_in_every_entry_over_many_decades(powers, low, high, tmp_path):
    k, d, m = np.abs([A, B, C]) * (np.random.default_rng(0).random((3, 9, 9)) < 0.4)
    m *= k == 0  # no entry cancels by itself
    counted = Counted(lambda w: powers(w, k, d, m))
    repro.learn(counted, (low, high, "log")).save(tmp_path / "saved")
    surrogate = repro.load(tmp_path / "saved")
    assert len(counted.calls) == 5 and len(surrogate.nodes) == 2
    for w in np.geomspace(low, high, 25):
        assert (abs(surrogate(w) - counted(w)) - 1e-14 * abs(counted(w))).max() <= 0


def test_a_hopeless_job_is_told_so_early():
    counted = Counted(lambda mu: np.array([[1 + np.exp(-mu @ mu / 20), -1], [-1, 2]]))
    with pytest.warns(repro.AccuracyWarning, match="20 parameters interact so much"):
        repro.learn(counted, np.random.default_rng(0).uniform(1, 2, (200, 20)), 3e-8)
    assert len(counted.calls) <= 100


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "function"),
    [(20, lambda mu: mu.sum()), (12, lambda mu: mu[0] * mu.sum()), (4, lambda mu: np.sin(5 * mu).sum() + mu.prod())],
    ids=["affine", "one scales all", "hard axes, plain products"],
)
def test_many_parameters_that_interact_little_are_learned(count, function):
    learned(lambda mu: A + function(mu) * B, np.random.default_rng(0).uniform(1, 2, (200, count)), 1e-8)


def test_a_moving_load_whose_tails_die_away():
    learned(lambda mu: np.exp(-100 * (np.linspace(0, 1, 60) - mu / 4) ** 2), TRIAL, 3e-8)


def test_six_digits_stop_at_their_noise_floor():
    counted = Counted(lambda mu: np.char.mod("%.5e", A * np.exp(mu * R / 9)).astype(float))
    with pytest.warns(repro.AccuracyWarning, match="about 6 digits. Write more digits"):
        surrogate = repro.learn(counted, TRIAL)
    assert len(counted.calls) < 20 and worst_error(surrogate, counted.function, TRIAL) < 1e-4


@pytest.mark.parametrize("trial", [TRIAL, np.random.default_rng(0).uniform(1, 3, (200, 2))])
@pytest.mark.parametrize("most", [1, 4, 9])
def test_max_size_is_kept_and_told(trial, most):
    counted = Counted(lambda mu: waves(np.prod(mu)))
    with pytest.warns(repro.AccuracyWarning, match=f"max_size = {most} is reached"):
        repro.learn(counted, trial, max_size=most)
    assert len(counted.calls) <= most


def test_a_change_of_size_is_named_and_the_snapshots_are_kept(tmp_path):
    with pytest.raises(repro.AssemblyError, match=r"mu = 1.0 is dense with shape \(8, 9\)"):
        repro.learn(lambda mu: A[: 8 if mu < 1.5 else 9], TRIAL, store=tmp_path)
    assert len(list(tmp_path.rglob("mu=*.npz"))) == 3


def test_a_store_resumes_and_serves_a_tighter_tolerance(tmp_path):
    stopped, resumed, tight, again = Counted(waves, 7), Counted(waves), Counted(waves), Counted(waves)
    with pytest.raises(RuntimeError):
        repro.learn(stopped, TRIAL, 1e-5, store=tmp_path, key="waves")
    for counted, tol in ((resumed, 1e-5), (tight, 1e-10), (again, 1e-10)):
        assert worst_error(repro.learn(counted, TRIAL, tol, store=tmp_path, key="waves"), waves, TRIAL) < 10 * tol
    calls = stopped.calls + resumed.calls + tight.calls
    assert len(set(calls)) == len(calls) <= learned(waves, TRIAL)[1] + 1 and not again.calls


@pytest.mark.slow
@pytest.mark.parametrize("seed", [105, 111])
def test_a_second_run_retraces_the_first(seed, tmp_path, monkeypatch):
    monkeypatch.setattr(repro, "learn", partial(repro.learn, store=tmp_path, key="family"))
    assert families.attempt(seed).assemblies > 0
    assert families.attempt(seed).assemblies == 0


def test_another_assembler_never_gets_the_stored_snapshots(tmp_path):
    for size in (1, 1 + 1e-7):
        learned(lambda mu, size=size: A + size * B / mu, TRIAL, store=tmp_path)


def test_an_executor_gets_batches():
    batches, run = [], repro.affine.sources.FunctionSource.assemble
    with ThreadPoolExecutor(4) as executor, pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            repro.affine.sources.FunctionSource, "assemble", lambda s, rows: batches.append(len(rows)) or run(s, rows)
        )
        calls = learned(waves, TRIAL, executor=executor)[1]
    assert set(batches[1:]) == {4} and sum(batches) == calls <= learned(waves, TRIAL)[1] + 6


@pytest.mark.parametrize("kind", ["real", "complex", "sparse"])
def test_with_a_store_three_matrices_at_most_are_in_memory(tmp_path, kind):
    size = 1200
    fixed = np.random.default_rng(0).random((size, size)) * (1 + 1j if kind == "complex" else 1)
    fixed = sparse.csr_array(fixed) if kind == "sparse" else fixed
    tracemalloc.start()
    repro.learn(lambda mu: fixed * (mu + 1 / mu), TRIAL, store=tmp_path, key=kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * size**2 * {"real": 8, "complex": 16, "sparse": 12}[kind]


def test_a_learned_surrogate_is_like_any_other(tmp_path):
    u = np.exp(1j * np.arange(9))
    surrogate = repro.learn(waves, TRIAL, functional=lambda a: a @ u)
    surrogate.save(tmp_path / "saved")
    loaded = repro.load(tmp_path / "saved")
    assert worst_error(loaded.map(np.sum), lambda mu: np.array((waves(mu) @ u).sum()), TRIAL) < 1e-8
    assert str(loaded) == str(surrogate) and "real weights" in str(loaded)
    assert repro.learn(waves, [2.0])(2.0) == pytest.approx(waves(2.0))


@pytest.mark.parametrize(
    ("missing", "function"), [("1/mu", np.reciprocal), ("mu**2", np.square), ("sqrt(mu)", np.sqrt)]
)
@pytest.mark.parametrize("kernel", [False, True])
def test_a_failed_declaration_is_told_what_it_lacks(missing, function, kernel):
    terms = [repro.Factor(1), repro.Kernel("exp(mu*x)", np.linspace(0, 1.2, 99)) if kernel else repro.Factor("mu")]
    with pytest.raises(repro.DeclarationError, match=re.escape(f'declare the factor "{missing}"')):
        repro.plan(terms, TRIAL).build(lambda mu: A + B * (np.exp(mu * R / 10) if kernel else mu) + function(mu) * C)


def test_a_branch_point_at_an_end_is_not_called_a_table():
    first, second = np.random.default_rng(0).standard_normal((2, 5, 5))
    with pytest.warns(repro.AccuracyWarning, match="an end of the range.*inwards"):
        repro.learn(lambda f: (1 + 0.01 * (1j * f) ** 0.3) * first - (f / 4000) ** 2 * second, (0, 4000), tol=3e-8)
