"""A stand-in for your acquisition system: python machine.py INPUT.csv OUTPUT.csv"""

import sys

import numpy as np
from scipy import signal

t, u = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1, unpack=True)
y = signal.lfilter([0, 0.4, -0.1], [1, -0.85, 0.3], u)
np.savetxt(
    sys.argv[2], np.c_[1e3 * t, 1e3 * y], delimiter=";", header="Time [ms];Y [mm]", comments=""
)
