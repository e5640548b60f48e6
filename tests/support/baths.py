"""Physical baths, in the compiler's own units."""

from qspec_compiler.physics.baths import Drude, ThermalBath, Underdamped
from support.models import EV

CM = 1.239841984e-4 * EV
KELVIN = 8.617333262e-5 * EV

DRUDE = Drude(35 * CM, 106 * CM)
VIBRATION = Underdamped(20 * CM, 180 * CM, 20 * CM)
WARM_DRUDE = ThermalBath((DRUDE,), 300 * KELVIN)
