"""Maps of a result and plots of one series. Each takes ``ax=``, returns the axes and shows nothing.

docs/plots.md has examples.
"""

from gpuscan.plot._curves import density, posterior
from gpuscan.plot._maps import flag_map, margin_map

__all__ = ["density", "flag_map", "margin_map", "posterior"]
