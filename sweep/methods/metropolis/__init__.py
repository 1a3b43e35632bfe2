"""The method `metropolis`: averages over time at fixed T and μ."""
