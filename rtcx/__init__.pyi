from . import measures as measures
from . import study as study
from .config import Config as Config
from .detect.model import Model as Model
from .engine.engine import Engine as Engine
from .engine.hop import Hop as Hop
from .engine.hop import Step as Step
from .engine.projection import Projection as Projection
from .errors import InputError as InputError
from .errors import InputWarning as InputWarning
from .files.read import read_recording as read_recording
from .files.recording import Recording as Recording
from .live.live import Live as Live
from .live.outputs.listening import listen as listen
from .live.outputs.message import Message as Message
from .measures.registry import measure as measure
from .sessions.session import Session as Session
from .study.transformer import ComplexityFeatures as ComplexityFeatures

__version__: str
