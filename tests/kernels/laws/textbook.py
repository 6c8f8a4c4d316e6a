"""Each law written out in NumPy as it is published, with plausible parameters.

A hazard is taken at mid-year and a probability at the start of the year, to give one-year rates.
"""

# ruff: noqa: C408
import numpy as np
from numpy import exp, log, sqrt


def of_hazard(formula, **params):
    return (lambda x: formula(x + 0.5, *params.values())), params


def of_probability(formula, **params):
    return (lambda x: -np.log1p(-formula(x, *params.values()))), params


def of_odds(formula, **params):
    return (lambda x: np.log1p(formula(x, *params.values()))), params


def of_survival(formula, **params):
    return (lambda x: log(formula(x, *params.values()) / formula(x + 1, *params.values()))), params


def frail(x, a, b, g):
    return a * exp(b * x) / (1 + a * g / b * (exp(b * x) - 1))


def young(x, A, B, C, D, E, F):
    return A ** ((x + B) ** C) + D * exp(-E * (log(x) - log(F)) ** 2)


def carriere(youth):
    def survival(x, p1, m1, s1, p2, m2, s2, m3, s3):
        child, old = exp(-((x / m1) ** (m1 / s1))), exp(exp(-m3 / s3) - exp((x - m3) / s3))
        return p1 * child + p2 * youth(x, m2, s2) + (1 - p1 - p2) * old

    child, youths = dict(p1=0.016, m1=0.3, sigma1=1.1), dict(p2=0.014, m2=22, sigma2=6.5)
    return of_survival(survival, **child, **youths, m3=82, sigma3=11.4)


YOUNG = dict(A=5e-4, B=0.01, C=0.1, D=1e-3, E=10, F=20)
SILER = dict(a1=0.02, b1=1.2, c=5e-4, a2=3e-5, b2=0.1)
PERKS = dict(a=1e-3, b=2e-5, c=1.11, d=2e-5)

# fmt: off
ADULT = {
    "constant": of_hazard(lambda x, c: c + 0 * x, c=0.02),
    "gompertz": of_hazard(lambda x, a, b: a * exp(b * x), a=2e-5, b=0.1),
    "gompertz0": of_hazard(lambda x, m, s: exp((x - m) / s) / s, m=85, sigma=10),
    "makeham": of_hazard(lambda x, a, b, c: a * exp(b * x) + c, a=2e-5, b=0.1, c=1e-3),
    "makeham0": of_hazard(lambda x, m, s, c: exp((x - m) / s) / s + c, m=85, sigma=10, c=1e-3),
    "weibull": of_hazard(lambda x, m, s: (x / m) ** (m / s - 1) / s, m=85, sigma=10),
    "strehler_mildvan": of_hazard(
        lambda x, a, b, v: a * exp(b * x) * exp(-v / b * (1 - exp(-b * x))), a=0.5, b=0.1, v=1.0),
    "gompertz_logquad": of_hazard(
        lambda x, a, b, c: a * exp(b * x + c * x**2), a=5e-6, b=0.14, c=-2.5e-4),
    "makeham_logquad": of_hazard(
        lambda x, a, b, c, d: a * exp(b * x + c * x**2) + d, a=5e-6, b=0.14, c=-2.5e-4, d=1e-3),
    "beard": of_hazard(
        lambda x, a, b, k: a * exp(b * x) / (1 + k * a * exp(b * x)), a=1e-5, b=0.11, k=0.8),
    "beard_makeham": of_hazard(
        lambda x, a, b, k, c: a * exp(b * x) / (1 + k * a * exp(b * x)) + c,
        a=1e-5, b=0.11, k=0.8, c=1e-3),
    "ggompertz": of_hazard(frail, a=1e-5, b=0.11, g=0.15),
    "gamma_makeham": of_hazard(
        lambda x, a, b, g, c: frail(x, a, b, g) + c, a=1e-5, b=0.11, g=0.15, c=1e-3),
    "perks": of_hazard(lambda x, a, b, c, d: (a + b * c**x) / (1 + d * c**x), **PERKS),
    "steffensen": of_hazard(
        lambda x, a, b, c, d: (a + b * c**x) / (b * c**-x + 1 + d * c**x), **PERKS),
    "martinelle": of_hazard(
        lambda x, a, b, c, d, k: (a * exp(b * x) + c) / (1 + d * exp(b * x)) + k * exp(b * x),
        a=2e-5, b=0.11, c=1e-3, d=1e-4, k=4e-6),
    "gm(2,3)": of_hazard(
        lambda x, a0, a1, b0, b1, b2: a0 + a1 * x + exp(b0 + b1 * x + b2 * x**2),
        a0=1e-3, a1=-1e-5, b0=-12, b1=0.14, b2=-2.5e-4),
    "lgm(0,4)": of_odds(
        lambda x, *b: exp(np.polyval(b[::-1], x)), b0=-6, b1=-0.08, b2=2.5e-3, b3=-1.1e-5),
}
ENDS_OF_LIFE = {
    "kannisto": of_hazard(lambda x, a, b: a * exp(b * x) / (1 + a * exp(b * x)), a=5e-6, b=0.12),
    "kannisto_makeham": of_hazard(
        lambda x, a, b, c: a * exp(b * x) / (1 + a * exp(b * x)) + c, a=5e-6, b=0.12, c=1e-3),
    "lynch_brown": of_hazard(
        lambda x, a, b, g, d: a + b * np.arctan(g * (x - d)),
        alpha=0.45, beta=0.35, gamma=0.09, delta=100),
    "demoivre": of_hazard(lambda x, n: 1 / (n - x), n=105),
    "quadratic": of_hazard(lambda x, a, b, c: a + b * x + c * x**2, a=3.56, b=-0.092, c=6.1e-4),
    "vandermaen": of_hazard(
        lambda x, a, b, c, i, n: a + b * x + c * x**2 + i / (n - x),
        a=1.5, b=-0.042, c=2.9e-4, i=2, n=118),
    "vandermaen2": of_hazard(
        lambda x, a, b, i, n: a + b * x + i / (n - x), a=-0.5, b=0.005, i=6, n=118),
    "neggompertz": of_hazard(lambda x, a, b: a * exp(-b * x), a=0.03, b=0.6),
    "pareto_2": of_hazard(lambda x, a, c: a / (x + c), a=0.01, c=0.2),
    "scholey_shifted_power": of_hazard(lambda x, a, b, c: a * (x + c) ** -b, a=0.01, b=1.3, c=0.2),
    "scholey": of_hazard(
        lambda x, a, b, c, d: a * (x + c) ** -b * exp(-d * x), a=0.01, b=0.9, c=0.2, d=0.1),
    "opperman": of_hazard(
        lambda x, a, b, c: a / sqrt(x + 1) - b + c * sqrt(x + 1), a=0.1, b=0.055, c=0.008),
    "invgompertz": of_hazard(
        lambda x, m, s: exp(-(x - m) / s) / s / (exp(exp(-(x - m) / s)) - 1), m=90, sigma=45),
    "invweibull": of_hazard(
        lambda x, m, s: (x / m) ** (-m / s - 1) / s / (exp((x / m) ** (-m / s)) - 1),
        m=25, sigma=8),
    "hump": of_hazard(lambda x, d, e, f: d * exp(-e * log(x / f) ** 2), d=1e-3, e=8, f=23),
}
WHOLE_LIFE = {
    "siler": of_hazard(
        lambda x, a1, b1, c, a2, b2: a1 * exp(-b1 * x) + c + a2 * exp(b2 * x), **SILER),
    "bathtub_logistic": of_hazard(
        lambda x, a1, b1, c, *old: a1 * exp(-b1 * x) + c + frail(x, *old), **SILER, g=0.1),
    "thiele": of_hazard(
        lambda x, a, b, c, d, e, f, g: a * exp(-b * x) + c * exp(-d * (x - e) ** 2 / 2)
        + f * exp(g * x), a=0.02, b=0.9, c=1e-3, d=0.04, e=23, f=5e-5, g=0.095),
    "wittstein": of_probability(
        lambda x, a, b, m, n: a ** -((b * x) ** n) / b + a ** -((m - x) ** n),
        a=1.42, b=8, m=97, n=0.63),
    "rogersplanck": of_probability(
        lambda x, a0, a1, a2, a3, a, b, c, d, u: a0 + a1 * exp(-a * x)
        + a2 * exp(-b * (x - u) - exp(-c * (x - u))) + a3 * exp(d * x),
        a0=2e-4, a1=0.01, a2=2e-3, a3=5e-5, a=1.5, b=0.12, c=0.4, d=0.09, u=18),
    "carriere1": carriere(lambda x, m, s: 1 - exp(-((x / m) ** (-m / s)))),
    "carriere2": carriere(lambda x, m, s: (1 - exp(-exp((m - x) / s))) / (1 - exp(-exp(m / s)))),
}
HELIGMAN_POLLARD = {
    "HP": of_odds(lambda x, *p: young(x, *p[:6]) + p[6] * p[7] ** x, **YOUNG, G=5e-5, H=1.1),
    "HP2": of_probability(
        lambda x, *p: young(x, *p[:6]) + 1 / (1 + 1 / (p[6] * p[7] ** x)), **YOUNG, G=5e-5, H=1.1),
    "HP3": of_probability(
        lambda x, *p: young(x, *p[:6]) + 1 / (p[8] + 1 / (p[6] * p[7] ** x)),
        **YOUNG, G=5e-5, H=1.1, K=1.5),
    "HP4": of_probability(
        lambda x, *p: young(x, *p[:6]) + 1 / (1 + 1 / (p[6] * p[7] ** (x ** p[8]))),
        **YOUNG, G=1e-4, H=1.04, K=1.2),
    "kostaki": of_odds(
        lambda x, A, B, C, D, E1, E2, F, G, H:
        young(x, A, B, C, D, np.where(x <= F, E1, E2) ** 2, F) + G * H**x,
        A=5e-4, B=0.01, C=0.1, D=1e-3, E1=5, E2=1.5, F=20.4, G=5e-5, H=1.1),
}
# fmt: on

TEXTBOOK = ADULT | ENDS_OF_LIFE | WHOLE_LIFE | HELIGMAN_POLLARD
