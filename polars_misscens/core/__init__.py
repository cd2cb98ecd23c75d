"""What every layer shares: the sample, risk sets, influence values and array tools."""

from .arrays import *
from .chunks import *
from .deferred import *
from .frames import *
from .gaps import *
from .influence import *
from .memory import *
from .mortality import *
from .ordering import *
from .pairs import *
from .risk_sets import *
from .sample import *
from .threads import *
from .thresholds import *
from .time_grid import *
