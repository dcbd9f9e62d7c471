"""The constants that several parts of the estimator share. All are free of units."""

# Trials that the smoother looks back on. They average the noise to a twelfth of its power, and
# bound the time of an update.
WINDOW = 12
# Steps between trials that the correction is fitted to: enough that one spoilt step is outvoted.
STEPS = 8

# Standard deviations from chance at which something counts as seen. With dozens of bands and
# shapes tested in each trial, a false alarm then comes about once in a hundred trials.
SIGNIFICANT = 4.0
# The share of a power that is not worth an effort: a tenth of the amplitude.
NEGLIGIBLE = 0.01
# How many times the output's roughness around it a sample must stand out to be a spike. Noise with
# heavier tails than a Gaussian's still stays under it.
SPIKE = 10.0

# The fewest cosines in a band. Fewer would leave its variances to chance.
BAND = 8
# Made-up observations of nothing, which each source of process noise must outweigh. Without them,
# chance makes half of the quiet bands seem alive, and the input follows their noise.
OCCAM = 3.0
# The same for a trend. It needs more, because a false one is extrapolated.
OCCAM_TREND = 10.0

# The correction's coefficients for each output: enough for a dozen periods of a resonance.
TAPS = 160
# The share of those over which their prior falls by e. The data weigh it against two shorter decays
# and a longer one.
TAP_DECAY = 0.1
# How many times less a step counts than the one after it, for the latest few. A nonlinear machine
# is best described by the steps nearest to where it now runs.
FORGETTING = 4.0
