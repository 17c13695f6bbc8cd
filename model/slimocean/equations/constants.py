"""Physical constants."""

GRAVITY = 9.81
HEAT_CAPACITY = 3985.0  # of sea water, J/kg/K
KARMAN = 0.4
EARTH_ROTATION = 7.292115e-5
