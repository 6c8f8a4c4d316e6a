"""Mixtures of Gompertz subpopulations, whose frail groups die out first."""
