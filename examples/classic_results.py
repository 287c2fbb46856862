"""Three classic results of the jackknife."""

import warnings

import numpy as np

from sk_jackknife import JackknifeWarning, bias_tradeoff, jackknife

rng = np.random.default_rng(0)

# The German tank problem: the largest serial number seen understates how many were built.
with warnings.catch_warnings():
    warnings.simplefilter("ignore", JackknifeWarning)  # about the variance, which is not used
    tanks = jackknife([16, 47, 80, 145, 220], "max")
print(f"Tanks: largest seen {tanks.estimate:.0f}, corrected {tanks.bias_corrected:.0f}")

# The variance with divisor n is too small by σ²/n. Each column is one simulation.
variances = jackknife(rng.normal(100, 7, size=(100, 1000)), "var")
print("\nVariance of 100 draws from N(100, 49), over 1,000 simulations:")
print(f"  mean jackknife bias      {variances.bias.mean():6.2f}  (true -0.49)")
print(f"  mean jackknife variance  {variances.variance.mean():6.1f}  (true 47.5)")

# Removing that bias costs more in variance than it gains.
samples = rng.normal(size=(10, 20_000))
small = jackknife(samples, "var")
print("\nMean squared error of the variance of 10 draws from N(0, 1):")
print(f"  plain      {np.mean((small.estimate - 1) ** 2):.3f}  (true 0.190)")
print(f"  corrected  {np.mean((small.bias_corrected - 1) ** 2):.3f}  (true 0.222)")
print("\nThe same verdict from one sample:")
print(bias_tradeoff(samples[:, 0], "var"))
