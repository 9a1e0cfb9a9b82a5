"""Natural units for the quantities, so that a design does not depend on the user's."""

import numpy as np
from scipy import sparse

from ...modeling.arrays import Array, Mask


def natural_units(sizes: sparse.coo_array, widths: Array, noise: Mask) -> Array:
    """A power of two for each quantity, spread from the noise through the equations.

    `sizes` has the magnitudes of the coefficients, by equation and quantity.
    """
    (equations, quantities), values = sizes.coords, sizes.data
    units = np.where(noise & np.isfinite(widths), widths, 0.0)
    while True:
        scale, implied = np.zeros(sizes.shape[0]), np.full(len(units), np.inf)
        np.maximum.at(scale, equations, values * units[quantities])
        scaled = (scale[equations] > 0) & (values > 0)
        np.minimum.at(implied, quantities[scaled], scale[equations[scaled]] / values[scaled])
        reached = (units == 0) & (implied > 0) & (implied < np.inf)
        if not reached.any():
            return np.ldexp(
                1.0, np.log2(np.where(units > 0, units, 1.0)).round().clip(-400, 400).astype(int)
            )
        units[reached] = np.minimum(implied, np.where(widths > 0, widths, np.inf))[reached]
