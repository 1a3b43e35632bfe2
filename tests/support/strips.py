"""The exact equilibrium of a strip of SBA-15's channels, by a transfer matrix along them."""

import numpy as np

from support.enumeration import all_states


def exact_strip(sample, T, mu):
    """ρ and f of a sample whose bonds lie in the planes of z or along z, with open ends.

    A layer has 2^channels states. The vertical bonds are applied one at a time, and the mean number
    of full cells is carried along with the weights.
    """
    z = np.unique(sample.positions[:, 2], return_inverse=True)[1]
    channel = np.unique(sample.positions[:, :2], axis=0, return_inverse=True)[1].ravel()
    width, (i, j) = channel.max() + 1, sample.bonds.T
    assert (abs(z[i] - z[j]) <= 1).all() and (channel[i] == channel[j])[z[i] != z[j]].all()
    tau = all_states(width).astype(float)
    carried, log_Z = np.zeros((2, 2**width)), 0.0  # the weight, and that times the full cells
    carried[0] = 1
    for layer in range(z.max() + 1):
        for bond in np.flatnonzero((z[i] != z[j]) & (np.maximum(z[i], z[j]) == layer)):
            states = carried.reshape(2, -1, 2, 2 ** channel[i[bond]])
            empty, full = states[:, :, 0].copy(), states[:, :, 1].copy()
            states[:, :, 0] = empty + full
            states[:, :, 1] = empty + full * np.exp(sample.wff[bond] / T)
        cells, flat = np.flatnonzero(z == layer), (z[i] == layer) & (z[j] == layer)
        gain = tau[:, channel[cells]] @ (sample.wmf[cells] + mu)
        gain += (tau[:, channel[i[flat]]] * tau[:, channel[j[flat]]]) @ sample.wff[flat]
        carried[1] += carried[0] * tau.sum(axis=1)
        # Weights are scaled about the best state, since a layer's own factor may be out of range.
        with np.errstate(divide="ignore"):
            logs = np.log(carried) + gain / T
        log_Z += logs[0].max()
        carried = np.exp(logs - logs[0].max())
    weight, filled = carried.sum(axis=1)
    return filled / weight / sample.cells, -T * (log_Z + np.log(weight)) / sample.cells
