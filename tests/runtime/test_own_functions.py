"""A user's function is known by what it computes now, and a fit keeps it as it was."""

import pickle
import subprocess
import sys
from functools import partial
from types import ModuleType, SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from pytest import approx

import jaxmort as jm
from jaxmort.kernels.laws import FAMILIES
from jaxmort.kernels.own_laws import pinned
from jaxmort.runtime.identity import Identity

AGE = np.arange(60, 90)
SHAPE = np.exp(0.08 * (AGE + 0.5))
DATA = pd.DataFrame(
    {"age": AGE, "deaths": 10 * SHAPE * np.where(AGE < 80, 1, 1.3), "exposure": 1e5}
)
#: The Poisson estimate of a in a·e^(0.08x).
LEVEL = DATA["deaths"].sum() / (1e5 * SHAPE.sum())
GLOBAL = 1.0


def helper():
    return GLOBAL


def law_of(formula):
    return jm.Law(formula, start={"a": 1e-4}, bounds={"a": (0, None)})


def scaled(x, a, by):
    return by() * a * jnp.exp(0.08 * x)


def reading(kind, monkeypatch):
    """A formula that reads a factor from somewhere, and a function that sets the factor."""
    if kind == "helper's global":
        return lambda x, a: scaled(x, a, helper), partial(monkeypatch.setitem, globals(), "GLOBAL")
    if kind == "array":
        table = np.ones(200)
        return lambda x, a: scaled(x, a, lambda: jnp.asarray(table)[x.astype(int)]), table.fill
    if kind == "default":
        formula = lambda x, a, k=1.0: scaled(x, a, lambda: k)  # noqa: E731
        return formula, lambda k: setattr(formula, "__defaults__", (k,))

    class Callable:
        k = 1.0

        def __call__(self, x, a):
            return scaled(x, a, lambda: self.k)

    holder = {"class": Callable, "module": ModuleType("settings")}.get(kind) or Callable()
    holder.k = 1.0
    formulas = {"partial": partial(scaled, by=lambda: holder.k), "object": holder}

    def inner(x):  # of which JAX would remember the first trace
        return holder.k * jnp.ones_like(x)

    jitted, step = jax.jit(inner), lambda _, x: inner(x)
    formulas |= {
        "piecewise": lambda x, a: scaled(x, a, lambda: jnp.piecewise(x, [x > 0], [inner])),
        "cond": lambda x, a: scaled(x, a, lambda: jax.lax.cond(x[0] > -1, inner, jnp.sin, x)),
        "loop": lambda x, a: scaled(x, a, lambda: jax.lax.fori_loop(0, 1, step, x)),
        "jit": lambda x, a: scaled(x, a, lambda: jitted(x)),
    }
    formula = formulas.get(kind) or (lambda x, a: scaled(x, a, lambda: holder.k))
    return formula, partial(setattr, holder, "k")


@pytest.mark.parametrize(
    "kind",
    [
        "class",
        "module",
        "helper's global",
        "default",
        "partial",
        "object",
        "array",
        "piecewise",
        "loop",
        "cond",
        "jit",
    ],
)
def test_a_law_is_read_afresh_wherever_its_state_lies(kind, monkeypatch):
    formula, set_factor = reading(kind, monkeypatch)
    law = law_of(formula)
    for factor in 1.0, 2.0, 1.0:
        set_factor(factor)
        assert jm.fit(DATA, law).table["a"][0] == approx(LEVEL / factor)
        assert jm.rates(law, {"a": 1e-4}, AGE) == approx(factor * 1e-4 * SHAPE)
        assert law.hazard(AGE + 0.5, {"a": 1e-4}) == approx(factor * 1e-4 * SHAPE)


@pytest.fixture
def state():
    return SimpleNamespace(k=1.0)


@pytest.fixture
def law(state):
    return law_of(lambda x, a: state.k * a * jnp.exp(0.08 * x))


def test_so_it_is_in_sums_anchors_ties_and_transformations(law, state):
    summed, both = law + jm.get_law("constant"), pd.concat([DATA.assign(g=g) for g in "ab"])
    two = jm.Law(
        lambda x, a, b: state.k * a * jnp.exp(b * x),
        start={"a": 1e-4, "b": 0.1},
        bounds={"a": (0, None)},
    )
    anchor = {"age": 70, "rate": 1e-4 * SHAPE[10], "exact": True}

    def score(a):
        return jm.log_likelihood(law, {"a": a}, AGE, DATA["deaths"].to_numpy(), 1e5)

    for state.k in 1.0, 2.0:
        levels = [
            jm.fit(DATA, summed, fixed={"c": 0}).table["a"][0],
            jm.fit(DATA, two, anchor=anchor, fixed={"b": 0.08}).table["a"][0] * LEVEL / 1e-4,
            jm.fit(both, law, shared={"a": "g"}).table["a"][0],
            jm.solve(law, AGE, DATA["deaths"], 1e5).params["a"],
        ]
        assert levels == approx([LEVEL / state.k] * 4)
        with jax.enable_x64(True):
            expected = DATA["deaths"].sum() / 1e-4 - state.k * 1e5 * SHAPE.sum()
            assert jax.grad(score)(1e-4) == approx(expected)


def test_fits_keep_their_law_or_refuse(law, state, tmp_path):
    fits = jm.fit(DATA, law)
    assert fits.law is law
    state.k = 2.0
    assert fits.predict(AGE)["rate"].to_numpy() == approx(LEVEL * SHAPE)
    assert jm.rates(fits.law, {"a": 1.0}, AGE) == approx(SHAPE)
    with pytest.raises(jm.InputError, match="no longer computes"):
        fits.predict(np.arange(0, 100, 0.25), widths=0.25)
    fits.save(path := tmp_path / "fits.parquet")
    with pytest.raises(jm.InputError, match="not the one that was fitted"):
        jm.load(path, law)
    with pytest.raises(jm.InputError, match="one law"):
        jm.decompose(fits, jm.fit(DATA, law), "e60")
    state.k = 1.0
    assert jm.load(path, law).predict(AGE)["rate"].to_numpy() == approx(LEVEL * SHAPE)
    assert jm.decompose(fits, jm.fit(DATA, law), "e60")["contribution"].sum() == approx(0)


def test_an_array_edited_in_place_is_not_taken_for_the_fitted_one(monkeypatch):
    formula, set_factor = reading("array", monkeypatch)
    fits = jm.fit(DATA, law_of(formula))
    set_factor(3.0)
    assert fits.sensitivity("m70", wrt="deaths")["elasticity"].sum() == approx(1)
    assert fits.predict(AGE)["rate"].to_numpy() == approx(LEVEL * SHAPE)


def test_traced_values_may_be_closed_over_by_a_law_in_a_sum_but_not_by_a_loss():
    def rate(k):
        summed = jm.get_law("constant") + law_of(lambda x, a: k * a * jnp.exp(0.08 * x))
        return jm.rates(summed, {"c": 0.1, "a": 1e-4}, AGE)[0]

    def level(k):
        loss = lambda f, d, e: (f * e - k * d) ** 2  # noqa: E731
        return jm.solve("gompertz", AGE, DATA["deaths"], 1e5, loss=loss).params["a"]

    assert jax.grad(rate)(2.0) == approx(1e-4 * SHAPE[0])
    with pytest.raises(jm.InputError, match="closes over a value that JAX is tracing"):
        jax.grad(level)(2.0)


def test_a_process_in_which_the_law_computes_something_else_refuses(monkeypatch):
    monkeypatch.setitem(sys.modules, "scale", scale := ModuleType("scale"))
    scale.k = 1.25
    sent = pickle.dumps(jm.fit(DATA, law_of(lambda x, a: scale.k * a * jnp.exp(0.08 * x))))
    assert pickle.loads(sent).predict(AGE)["rate"].to_numpy() == approx(LEVEL * SHAPE)
    scale.k = 2.0
    with pytest.raises(jm.InputError, match="is another in this process"):
        pickle.loads(sent).sensitivity("m70", wrt="deaths")


def test_a_rule_of_differentiation_counts(state):
    @jax.custom_jvp
    def same(a):
        return a

    same.defjvps(lambda tangent, *_: state.k * tangent)
    law = law_of(lambda x, a: same(a) * jnp.exp(0.08 * x))
    for state.k in 1.0, 2.0:
        with jax.enable_x64(True):
            slope = jax.grad(lambda a: jm.log_likelihood(law, {"a": a}, [60], [0], [1]))(1e-4)
        assert slope == approx(-state.k * SHAPE[0])


def test_a_callback_is_never_taken_for_an_earlier_one(state):
    def formula(x, a):
        k = state.k
        return a * jax.pure_callback(lambda x: k + 0 * x, x, x, vmap_method="expand_dims")

    law = law_of(formula)
    for state.k in 1.0, 2.0:
        assert jm.rates(law, {"a": 0.1}, [60]) == approx([0.1 * state.k])


def test_a_law_may_print(capfd):
    def formula(x, a):
        jax.debug.print("the level is {}", a)
        return a + 0 * x

    data = pd.DataFrame({"age": [60, 61], "deaths": [10, 30], "exposure": 100})
    law = jm.Law(formula, bounds={"a": (0, None)}, start={"a": 0.1})
    assert jm.fit(data, law).table["a"][0] == approx(0.2)
    assert "the level is" in capfd.readouterr().out


def test_a_loss_sees_the_fitted_ages_and_is_read_afresh(state, tmp_path):
    def loss(fitted, deaths, exposure):
        weight = jnp.append(np.ones(20), np.full(10, state.k))
        return weight * jnp.log(fitted * exposure / deaths) ** 2

    fits = jm.fit(DATA, "gompertz", loss=loss, checkpoint=tmp_path / "parts")
    assert fits.table["b"][0] == approx(np.polyfit(AGE, np.log(DATA["deaths"]), 1)[0])
    fits.save(tmp_path / "fits.parquet")
    state.k = 0.0
    assert jm.fit(DATA, "gompertz", loss=loss).table["b"][0] == approx(0.08)
    with pytest.raises(jm.InputError, match="`loss`"):
        jm.fit(DATA, "gompertz", loss=loss, checkpoint=tmp_path / "parts")
    with pytest.raises(jm.InputError, match="not the one that was fitted"):
        jm.load(tmp_path / "fits.parquet", loss=loss)
    # The fit's own derivative is that of least squares on all thirty ages.
    slopes = fits.sensitivity("m89", wrt="deaths")["elasticity"].to_numpy()
    gap = AGE - AGE.mean()
    assert slopes == approx(1 / 30 + gap * gap[-1] / (gap @ gap), rel=1e-4)


def test_a_loss_that_is_not_jax_is_named():
    def plain(fitted, deaths, exposure):
        return np.log(fitted)

    with pytest.raises(jm.InputError, match="The loss 'plain' is not a JAX function"):
        jm.fit(DATA, "gompertz", loss=plain)


def test_a_prior_is_read_afresh(law, state):
    def prior(params):  # a gamma density, whose posterior has a closed form
        return -1e5 * SHAPE.sum() * (strength.k - 1) * params["a"]

    strength, fits = SimpleNamespace(), jm.fit(DATA, law)
    for strength.k in 1.0, 1.01:
        draws = fits.sample(500, prior=prior)["a"]
        assert draws.mean() == approx(LEVEL / strength.k, rel=1e-3)


def test_a_quantity_is_read_afresh(state):
    fits, times = jm.fit(DATA, "gompertz"), jax.jit(lambda value: state.k * value)
    for state.k in 1.0, 2.0:
        found = fits.estimate(["e60", lambda table: times(table.ex[0])])["value"]
        assert found[1] == approx(state.k * found[0])


def test_an_optimiser_is_read_afresh(state):
    solver = optax.chain(optax.adam(0.1), optax.scale_by_schedule(lambda _: state.k))
    law = jm.Law(lambda x, a: a * jnp.exp(0.08 * x), start={"a": 1.2 * LEVEL})
    assert jm.fit(DATA, law, solver=solver).table["a"][0] == approx(LEVEL, rel=1e-4)
    state.k = 0.0
    with pytest.warns(jm.FitWarning, match="not_converged"):
        assert jm.fit(DATA, law, solver=solver).table["a"][0] != approx(LEVEL, rel=1e-4)


def test_an_unchanged_function_compiles_nothing(law, compiled):
    def ask():
        jm.fit(DATA, law, loss=lambda f, d, e: (f * e - d) ** 2 / d).estimate("e65")
        jm.fit(DATA, law + jm.get_law("constant"), fixed={"c": 0})
        jax.grad(lambda a: jm.log_likelihood(law, {"a": a}, AGE, 10.0, 1e5))(1e-4)

    ask()
    compiled.clear()
    ask()
    assert compiled == []


def test_the_package_s_own_laws_are_never_traced():
    members = [f"{each.name}({','.join('1' * len(each.arguments))})" for each in FAMILIES]
    laws = [jm.get_law(name) for name in [*jm.list_laws(), *members, "makeham+hump"]]
    for law in [*laws, jm.relational(DATA)]:
        assert pinned(law) is law


SCRIPT = """
import sys, jax, jax.numpy as jnp, numpy as np, jaxmort as jm
seen, age, K = [], np.arange(60, 90), float(sys.argv[1])
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))
deaths = 10 * np.exp(0.08 * (age + 0.5)) * np.where(age < 80, 1, 1.3)
loss = lambda f, d, e: jnp.ones_like(f).at[20:].set(K) * jnp.log(f * e / d) ** 2
data = __import__("pandas").DataFrame({"age": age, "deaths": deaths, "exposure": 1e5})
print(jm.fit(data, "gompertz", loss=loss).table["b"][0], any("backend_comp" in e for e in seen))
"""


def test_an_edited_loss_gets_its_own_program_in_a_new_process():
    def run(k):
        slope, has_compiled = subprocess.check_output([sys.executable, "-c", SCRIPT, k]).split()
        return float(slope), has_compiled == b"True"

    line = np.polyfit(AGE, np.log(DATA["deaths"]), 1)[0]
    assert [run(k) for k in "101"] == [
        (approx(line), True),
        (approx(0.08), True),
        (approx(line), False),
    ]


def test_a_program_does_not_outlive_its_library(monkeypatch, compiled, tmp_path):
    import blackjax

    fits = jm.fit(DATA, "gompertz")
    fits.sample(50, chains=2)
    compiled.clear()
    monkeypatch.setattr(blackjax, "__version__", "99")
    monkeypatch.setattr(jm.runtime.program, "_calls", jm.runtime.program._Recent(9))
    fits.sample(50, chains=2)
    # The sampler and its diagnostics. Each is tried twice if XLA no longer has one of our options.
    assert len(compiled) in (2, 4)

    def edition(text):
        (folder := tmp_path / text).mkdir()
        (folder / "__init__.py").write_text(text)
        library = ModuleType("library")
        library.__version__, library.__path__ = "1", [str(folder)]
        return Identity(library).digest

    assert edition("a") != edition("b")


def test_a_quantity_is_known_by_the_large_arrays_that_it_reads():
    table = jm.life_table(pd.DataFrame({"age": [85], "width": np.inf, "rate": 0.2}))
    for weights in np.full(300, 1.0), np.full(300, 2.0):
        found = jm.summarize(table, lambda own, weights=weights: (own.ex[0] * weights).mean())
        assert found["value"].item() == approx(5 * weights[0])
