"""Datasets laid out as runs are, filled from the closed form of the regular Bethe lattice.

A medium here is a list of (degree, wmf): equal parts that don't touch. Each part has its own
transition, so two of them give a middle phase between two jumps.
"""

import numpy as np
import xarray as xr

from poresweep.kernels.samples.sample import Sample
from poresweep.sweep.methods.anchors import anchors

REGULAR = [(4, 0.0)]
REGULAR_TC = 1 / (2 * np.log(2))
TWO_PARTS = [(4, 0.0), (4, -1.0)]  # transitions at mu = -2 and -1
STARTS = ["empty", "full"]


def grid(first, last, step):
    return np.round(np.arange(round((last - first) / step) + 1) * step + first, 10)


def _solve(q, beta, field, full):
    """(rho, f, energy) on the branch reached from one end. It takes complex steps."""
    boltzmann = np.exp(beta)
    z = np.exp(beta * field)
    r = np.where(full, boltzmann, 1) + 0 * z  # exp(βu)
    for _ in range(2000):
        x = z * r ** (q - 1)
        r = (1 + x * boltzmann) / (1 + x)
    x, y = z * r ** (q - 1), z * r**q
    pair = 1 + 2 * x + boltzmann * x**2
    rho = y / (1 + y)
    f = -(np.log(1 + y) - q / 2 * np.log(pair / (1 + x) ** 2)) / beta
    return np.array([rho, f, -field * rho - q / 2 * boltzmann * x**2 / pair])


def exact(T, mu, full, parts=REGULAR):
    """By name. `full` is one flag, or a list with one for each part."""
    flags = full if isinstance(full, list) else [full] * len(parts)

    def mean(beta, mu):
        each = zip(parts, flags, strict=True)
        return sum(_solve(q, beta, mu + wmf, flag) for (q, wmf), flag in each) / len(parts)

    by_mu, by_beta = mean(1 / T, mu + 1e-20j), mean(1 / T + 1e-20j, mu)
    rho, f, energy = by_mu.real
    return {
        "rho": rho,
        "free_energy": f,
        "energy": energy,
        "compressibility": by_mu[0].imag * 1e20,
        "rho_energy_cov": -by_beta[0].imag * 1e20,
    }


def _sample(parts):
    """Complete bipartite graphs: with no triangles, their series is the tree's."""
    wmf, bonds = [], []
    for q, strength in parts:
        bonds += [(len(wmf) + i, len(wmf) + q + j) for i in range(q) for j in range(q)]
        wmf += [strength] * 2 * q
    return Sample(np.array(wmf), np.array(bonds, np.int32), np.ones(len(bonds)))


def simulated(T, mu, *, parts=REGULAR, replicas=1, noise=1e-9, seed=0, pressure=False):
    """A `metropolis` run with normal noise, and the true `free_energy` as a second result."""
    T = np.array(T, float)
    coords = {"temperature": T, "mu": mu, "start": STARTS, "replica": np.arange(replicas)}
    if pressure:
        coords = {("pressure" if k == "mu" else k): v for k, v in coords.items()}
        mu = T[:, None] * np.log(mu) - 2
    dims = list(coords)
    shape = [len(values) for values in coords.values()]
    T, mu = np.broadcast_arrays(T[:, None], mu)
    true = exact(T[..., None], mu[..., None], np.array([False, True]), parts)
    data = {name: np.broadcast_to(v[..., None], shape).copy() for name, v in true.items()}
    f = data.pop("free_energy")[..., 0]

    rng = np.random.default_rng(seed)
    error = noise * np.sqrt(data["compressibility"])
    for name in ("rho", "energy"):
        data[name] += error * rng.normal(size=shape)
        data[f"{name}_err"] = error.copy()
    data["compressibility_err"] = 100 * noise * data["compressibility"]
    for name in ("compressibility", "rho_energy_cov"):
        data[name] *= 1 + 100 * noise * rng.normal(size=shape)
    data |= {"equilibrated": np.ones(shape), "done": np.ones(shape, bool)}
    data["cell_count"] = np.full(shape, 1e5)
    ds = xr.Dataset({name: (dims, values) for name, values in data.items()}, coords)
    for name, values in anchors(_sample(parts), T, mu).items():
        values = np.broadcast_to(values[:, :, None, None], [*shape, 2]).copy()
        ds[name] = ([*dims, "anchor_end"], values)
    ds = ds.assign_coords(anchor_end=STARTS).assign_attrs(method="metropolis")
    if pressure:
        ds = ds.assign_coords(mu=(dims[:2], mu))
    return ds, xr.DataArray(f, dims=dims[:3], coords={dim: coords[dim] for dim in dims[:3]})


def theory(T, mu):
    """A `cavity` run of the regular graph. Branch 0 is the thinner, or the only one."""
    T = np.array(T, float)
    dims = ["temperature", "mu", "branch"]
    true = exact(T[:, None, None], mu[:, None], np.array([False, True]))
    cold = (T < REGULAR_TC)[:, None]
    exists = np.stack([~cold | (true["rho"][..., 0] < 0.5), cold & (true["rho"][..., 1] > 0.5)], -1)
    stable = np.where(exists, true["free_energy"], np.inf).argmin(axis=-1)
    ds = xr.Dataset(coords={"temperature": T, "mu": mu, "branch": [0, 1]})
    for name in ("rho", "free_energy", "energy"):
        ds[f"branch_{name}"] = (dims, np.where(exists, true[name], np.nan))
        ds[name] = (dims[:2], np.take_along_axis(true[name], stable[..., None], -1)[..., 0])
    ds["stable_branch"] = (dims[:2], stable * 1.0)
    ds["done"] = (dims[:2], np.ones(stable.shape, bool))
    return ds.assign_attrs(method="cavity")
