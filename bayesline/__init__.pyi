from .errors import BayeslineWarning as BayeslineWarning
from .errors import InputError as InputError
from .hypothesis.detectability import CustomDetectability as CustomDetectability
from .hypothesis.detectability import Sigmoid as Sigmoid
from .hypothesis.detectability import Step as Step
from .hypothesis.model import Model as Model
from .hypothesis.persistence import CustomPersistence as CustomPersistence
from .hypothesis.persistence import Exponential as Exponential
from .hypothesis.persistence import Persistence as Persistence
from .hypothesis.persistence import PowerLaw as PowerLaw
from .hypothesis.persistence import Uniform as Uniform
from .likelihood.reduced import ReducedSurvey as ReducedSurvey
from .likelihood.weights import persistence_weights as persistence_weights
from .simulation import simulate_survey as simulate_survey
from .storage.models import load_model as load_model
from .storage.models import save_model as save_model
from .storage.results import Result as Result
from .storage.surveys import load_survey as load_survey
from .storage.surveys import save_survey as save_survey
from .survey.coarse import BurstTable as BurstTable
from .survey.coarse import Summary as Summary
from .survey.lightcurves import LightCurves as LightCurves

__version__: str
