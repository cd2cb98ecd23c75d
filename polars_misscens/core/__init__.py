"""What every layer shares: the sample, risk sets, influence values and array tools."""

from .arrays import *
from .deferred import *
from .gaps import *
from .grids import *
from .influence import *
from .memory import *
from .ordering import *
from .pairs import *
from .risk_sets import *
from .sample import *
from .stretches import *
from .threads import *
